"""Samples as lines of text, as any sketch prints them with `Serial.println`."""

import math
import re
from collections import Counter, deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.printed import MAX_LINE_BYTES, PrintedLine, has_decimal_commas

from .protocol import MAX_CHANNELS, BoardLayout, BoardProtocol, SampleRun

LINES_TO_LEARN = 20
"""This many in a row of one pattern are samples, and no banner."""
READS_TO_JUDGE = 30
"""In this many, it shows where a sample of several lines begins, if it ever does."""
_SAMPLES_TO_LEARN = 4
_MOST_LINES = 8192
_UNPRINTABLE = re.compile("[\0-\x08\x7f\ufffd]")  # What a wrong baud rate makes of text.
_WORD = re.compile(rb"[A-Za-z]{3,}")

Row = list[float]
_LINE = re.compile(rb"[^\r\n]*[\r\n]")
_IDLE_COUNTS = 8
_ADC_TOPS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]


class ReceivedLine(NamedTuple):
    """A line as it came."""

    text: bytes
    size: int
    """Bytes on the wire, with those of any blank lines before it."""
    reads: int
    """Reads that began since the line before it."""
    fresh: bool
    """Whether one began exactly with this line."""


class LineForm(NamedTuple):
    """One line of a sample."""

    line: PrintedLine
    """An example."""
    skipped: tuple[int, ...]
    """Positions of the numbers that belong to labels."""

    @property
    def key(self) -> object:
        """Equal for the lines of one form."""
        return self.line.pattern, [self.line.numbers[n] for n in self.skipped]

    @property
    def width(self) -> int:
        """Values in it."""
        return len(self.line.numbers) - len(self.skipped)


class LinePattern(NamedTuple):
    """The lines of a sample, and those from which they were learnt."""

    forms: list[LineForm]
    decimal_comma: bool
    lines: list[ReceivedLine]
    """From the beginning of a sample on."""
    sure_of_order: bool


def first_of_sample(lines: Iterable[ReceivedLine], count: int) -> int | None:
    """Which of the first `count` lines begins a sample, if that shows.

    A board pauses between samples and not between their lines, so that is where reads begin.
    """
    votes, reads = Counter[int](), 0
    for number, line in enumerate(lines):
        votes[number % count] += line.fresh
        reads += line.reads
    (first, most), (_, second) = [*votes.most_common(2), (0, 0), (0, 0)][:2]
    return first if most >= max(5, reads / 4, 4 * second) else None


class _FormRepeats:
    """For each period, counts the latest lines whose forms repeat with it."""

    def __init__(self, decimal_comma: bool, labelled: bool, periods: Iterable[int]) -> None:
        self.decimal_comma, self._labelled = decimal_comma, labelled
        self.forms: deque[LineForm] = deque(maxlen=MAX_CHANNELS)
        self._keys: deque[object] = deque(maxlen=MAX_CHANNELS)
        self.runs = dict.fromkeys(periods, 0)

    def add(self, text: bytes) -> None:
        line = PrintedLine.split(text, self.decimal_comma)
        form = LineForm(line, line.label_numbers() if self._labelled else ())
        key = form.key
        for period, run in self.runs.items():
            repeated = run < period or self._keys[-period] == key
            self.runs[period] = run + 1 if repeated else period
        self.forms.append(form)
        self._keys.append(key)


class PatternLearner:
    """Takes lines until they repeat."""

    def __init__(self, lines_per_sample: int | None, decimal_comma: bool | None) -> None:
        """What is None is found out."""
        self._count, self._comma = lines_per_sample, decimal_comma
        self._lines: deque[ReceivedLine] = deque(maxlen=_MOST_LINES)
        self._reads: deque[int] = deque(maxlen=READS_TO_JUDGE)
        self._taken = 0
        periods = [lines_per_sample] if lines_per_sample else range(1, MAX_CHANNELS + 1)
        commas = (False, True) if decimal_comma is None else (decimal_comma,)
        self._labelled = [_FormRepeats(comma, True, periods) for comma in commas]
        self._unlabelled = [_FormRepeats(comma, False, periods[:1]) for comma in commas]

    def add(self, line: ReceivedLine) -> LinePattern | None:
        """What has been learnt, once this line completes it."""
        self._lines.append(line)
        self._reads.extend([self._taken] * min(line.reads, READS_TO_JUDGE))
        self._taken += 1
        for repeats in (*self._labelled, *self._unlabelled):
            repeats.add(line.text)
        # What looks like a number in a label is a value only if it has not repeated by then.
        for group, least in (self._labelled, 1), (self._unlabelled, MAX_CHANNELS):
            for repeats in group:
                for period, run in repeats.runs.items():
                    enough = max(LINES_TO_LEARN, _SAMPLES_TO_LEARN * max(period, least))
                    if run >= enough and self._are_samples(repeats, period):
                        return self._ordered(repeats, period, min(run, _MOST_LINES))
        return None

    def _are_samples(self, repeats: _FormRepeats, period: int) -> bool:
        forms = list(repeats.forms)[-period:]
        keys = [form.key for form in forms]
        latest = [line.text for line in islice(reversed(self._lines), LINES_TO_LEARN)]
        words = b"".join(text for form in forms for text in form.line.texts)
        return (
            1 <= sum(form.width for form in forms) <= MAX_CHANNELS
            and (bool(self._count) or all(keys.count(key) == 1 for key in keys))
            and (period > 1 or not (forms[0].skipped and forms[0].line.is_tagged))
            and not _UNPRINTABLE.search(words.decode(errors="replace"))
            and (self._comma is not None or repeats.decimal_comma == has_decimal_commas(latest))
        )

    def _ordered(self, repeats: _FormRepeats, period: int, run: int) -> LinePattern | None:
        if period > 1 and not self._lines[-1].reads and run < _MOST_LINES:
            return None
        lines = list(self._lines)[-run:]
        first = first_of_sample(lines, period) if period > 1 else 0
        sure = first is not None
        if first is None:
            waited = len(self._reads) == READS_TO_JUDGE and self._reads[0] >= self._taken - run
            if not waited and run < _MOST_LINES:
                return None
            # A board that has just started begins with a sample, but the first line is dropped.
            first = period - 1 if run == self._taken else 0
        forms = deque(list(repeats.forms)[-period:])
        forms.rotate((run - first) % period)
        return LinePattern(list(forms), repeats.decimal_comma, lines[first:], sure)


class SampleAssembler:
    """Holds the sample that is being printed."""

    def __init__(self, forms: list[LineForm], decimal_comma: bool, line_size: float, paused: bool):
        """`paused` is whether a pause was seen between samples."""
        self._forms, self._decimal_comma, self._line_size = forms, decimal_comma, line_size
        self._patterns = [form.line.pattern for form in forms]
        self._labels = b" ".join([*(b" ".join(p) for p in self._patterns), b"nan inf ovf"])
        self._keys = [form.key for form in forms]
        self._alike = any(self._keys.count(key) > 1 for key in self._keys)
        self._by_pauses = self._alike and paused
        """Only the pauses tell the lines apart, so they are watched throughout."""
        self._watched: list[ReceivedLine] = []
        self._row: Row = []
        self._at = self._reads = 0
        self._blank = self._lost = False

    def take(self, printed: ReceivedLine) -> list[Row] | None:
        """The samples that a line completes, or None if it is of no known form."""
        line = PrintedLine.split(printed.text, self._decimal_comma)
        pattern, count = line.pattern, len(self._forms)
        for ahead in range(count):
            form = self._forms[at := (self._at + ahead) % count]
            if pattern == self._patterns[at] and (
                count == 1 or LineForm(line, form.skipped).key == self._keys[at]
            ):
                rows = self._skip(ahead) + self._advance(line.values(form.skipped))
                return rows + self._watch(printed) if self._by_pauses else rows
        return None

    def take_other(self, printed: ReceivedLine, is_message: bool) -> list[Row]:
        """The missing samples that a line of no known form stands for."""
        # A message has words other than the labels of a sample, or pieces of those.
        if is_message or any(word not in self._labels for word in _WORD.findall(printed.text)):
            self._blank = True
            self._doubt_place()
            return []
        # Where line ends were lost, the length tells how many lines ran together.
        lost = max(1, round(printed.size / self._line_size))
        if lost == 1 and len(self._forms) > 1 and not self._alike:
            return []  # The next line's label shows whether one is missing.
        self._doubt_place()
        return self._skip(lost)

    def interrupt(self) -> None:
        """The next line does not follow on from the last."""
        self._row, self._at = [], 0
        self._doubt_place()

    def _doubt_place(self) -> None:
        self._lost, self._watched, self._reads = self._by_pauses, [], 0

    def _watch(self, printed: ReceivedLine) -> list[Row]:
        self._watched.append(printed)
        self._reads += printed.reads
        if not printed.reads or not (self._lost or self._reads >= READS_TO_JUDGE):
            return []
        first, count = first_of_sample(self._watched, len(self._forms)), len(self._forms)
        due = None if first is None else (len(self._watched) - first) % count
        if due is not None or self._reads >= READS_TO_JUDGE:
            self._watched, self._reads = [], 0
        if due is None:
            return []
        self._blank |= self._lost or due != self._at
        self._lost = False
        return self._skip((due - self._at) % count)

    def _skip(self, lines: int) -> list[Row]:
        rows = []
        for _ in range(lines):
            rows += self._advance([math.nan] * self._forms[self._at].width, printed=False)
        return rows

    def _advance(self, values: Row, printed: bool = True) -> list[Row]:
        self._row += values
        self._at = (self._at + 1) % len(self._forms)
        if self._at:
            return []
        row, self._row = self._row, []
        blank = self._blank or self._lost
        self._blank &= not printed
        return [[math.nan] * len(row) if blank else row]


class AsciiLines(BoardProtocol):
    """Learns the pattern of the lines, and holds every later one against it.

    A damaged line is a missing sample. A line of words is no sample, but the board may have
    restarted or been held up, so the sample after it is blanked. Comments (#) are just skipped.
    """

    least_bytes_per_value = 4  # As in "512" and its separator.
    mend_for_text = (
        "print each sample in one form, such as 512,498 or V:512,I:498, and end its line"
    )

    def __init__(
        self,
        lines_per_sample: int | None = None,
        decimal_comma: bool | None = None,
        first_label: str = "",
    ) -> None:
        """What is not given is found out from the lines."""
        self.lines_per_sample = lines_per_sample
        self._decimal_comma, self._first_label = decimal_comma, first_label
        self._learner: PatternLearner | None = None
        self._sample: SampleAssembler | None = None
        self._skipped_bytes = self._reads = 0
        self._fresh = False
        self.interrupt()

    def in_turns_of(self, count: int) -> "AsciiLines":
        """A fresh one, for samples of so many lines."""
        return AsciiLines(count, self._decimal_comma, self._first_label)

    def interrupt(self) -> None:
        self._held, self._mid_line = b"", True
        if self._sample:
            self._sample.interrupt()

    def feed(self, data: bytes) -> list[SampleRun]:
        self._reads, self._fresh = self._reads + 1, not self._held
        data = self._held + data
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self._held = data[end : end + MAX_LINE_BYTES + 1]
        rows: list[Row] = []
        for text in _LINE.findall(data, 0, end):
            size, text = min(len(text), MAX_LINE_BYTES + 1), text[: MAX_LINE_BYTES + 1].strip()
            if self._mid_line:  # The "12" of "512" would pass for a sample.
                self._mid_line = self._fresh = False
            elif not text or text.startswith(b"#"):
                self._skipped_bytes += size
            else:
                text = text.ljust(size) if size > MAX_LINE_BYTES else text  # Still too long.
                rows += self._rows(
                    ReceivedLine(text, size + self._skipped_bytes, self._reads, self._fresh)
                )
                self._skipped_bytes, self._reads, self._fresh = 0, 0, False
        if not rows:
            return []
        values = np.array(rows)
        values[~(np.abs(values) < 1e30)] = np.nan
        return [SampleRun(None, values, self._clipped(values))]

    def _rows(self, printed: ReceivedLine) -> list[Row]:
        if self._sample and (rows := self._sample.take(printed)) is not None:
            self._learner, self.changed = None, False
            return rows
        self._learner = self._learner or PatternLearner(self.lines_per_sample, self._decimal_comma)
        learnt = None if self.changed else self._learner.add(printed)
        if self._sample is None:
            return self._begin(learnt) if learnt else []
        self.changed |= learnt is not None
        return self._sample.take_other(printed, self.changed)

    def _begin(self, learnt: LinePattern) -> list[Row]:
        forms, decimal_comma, lines, sure = learnt
        firsts = [form.line.labels(form.skipped)[:1] for form in forms]
        if named := [self._first_label] in firsts and bool(self._first_label):
            first = firsts.index([self._first_label])
            forms, lines = forms[first:] + forms[:first], lines[first:]
        labels = tuple(label for form in forms for label in form.line.labels(form.skipped))
        units = tuple(unit for form in forms for unit in form.line.units(form.skipped))
        line_size = sum(line.size for line in lines[1:]) / (len(lines) - 1)
        turns = len(forms) if all(form.key == forms[0].key for form in forms) else 1
        size = line_size * len(forms)
        self.layout = BoardLayout((0.0,) * len(labels), None, size, labels, units, turns)
        self._are_counts = np.ones(len(labels), bool)
        self._lowest, self._highest = np.full((2, len(labels)), [[np.inf], [-np.inf]])
        sample = self._sample = SampleAssembler(forms, decimal_comma, line_size, sure)
        self._learner = None
        if decimal_comma and self._decimal_comma is None:
            example = lines[0].text.decode(errors="replace")
            self.notices += (
                f"the commas in '{example:.60}' are read as decimal commas; "
                "if they part values, set decimal_comma: false",
            )
        if not (sure or named):
            self.notices += (
                f"nothing shows which of a sample's {len(forms)} lines comes first, so channels "
                "may be in another order and a sample apart, which spoils angles between them; "
                "print them on one line, or label them and give their order in names",
            )
        return [row for line in lines for row in sample.take(line) or []]

    def _clipped(self, values: Floats) -> Bools:
        """The range is not told, so counts of 0, 1023 and the like are its ends until passed."""
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(values))
        self._highest = np.fmax(self._highest, np.fmax.reduce(values))
        self._are_counts &= ~(values % 1 > 0).any(axis=0)
        at_top = (values == self._highest) & np.isin(self._highest, _ADC_TOPS)
        has_ends = self._are_counts & (self._lowest >= 0) & (self._highest > _IDLE_COUNTS)
        return np.asarray((at_top | (values == 0)) & has_ends)
