"""Samples as lines of text, as any sketch prints them with `Serial.println`."""

import re

import numpy as np

from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.formats.printed import MAX_LINE_BYTES

from .assembly import Row, SampleAssembler
from .learning import LinePattern, PatternLearner, ReceivedLine
from .protocol import BoardLayout, Protocol, SampleRun

_LINE = re.compile(rb"[^\r\n]*[\r\n]")
_IDLE_COUNTS = 8
_ADC_TOPS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]


class AsciiLines(Protocol):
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
        self.layout = BoardLayout((0.0,) * len(labels), None, line_size * len(forms), labels, units)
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
