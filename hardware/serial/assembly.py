"""Puts lines of known forms together into samples."""

import math
import re

from flowblocks.formats.printed import PrintedLine

from .learning import READS_TO_JUDGE, LineForm, ReceivedLine, first_of_sample

_WORD = re.compile(rb"[A-Za-z]{3,}")

Row = list[float]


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
