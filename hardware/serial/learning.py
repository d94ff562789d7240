"""Finds out from a sketch's first lines what a sample looks like."""

import re
from collections import Counter, deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from flowblocks.formats.printed import PrintedLine, has_decimal_commas

from .protocol import MAX_CHANNELS

LINES_TO_LEARN = 20
"""This many in a row of one pattern are samples, and no banner."""
READS_TO_JUDGE = 30
"""In this many, it shows where a sample of several lines begins, if it ever does."""
_SAMPLES_TO_LEARN = 4
_MOST_LINES = 8192
_UNPRINTABLE = re.compile("[\0-\x08\x7f\ufffd]")  # What a wrong baud rate makes of text.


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


class _Repeats:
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
        self._labelled = [_Repeats(comma, True, periods) for comma in commas]
        self._unlabelled = [_Repeats(comma, False, periods[:1]) for comma in commas]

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

    def _are_samples(self, repeats: _Repeats, period: int) -> bool:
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

    def _ordered(self, repeats: _Repeats, period: int, run: int) -> LinePattern | None:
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
