"""Takes a line that a sketch printed apart into numbers and labels, live or in a log."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

MAX_LINE_BYTES = 512

# A digit that ends a word, as in A0, is no number. Arduino prints ovf for a float too large.
_NUMBER = rb"(?i)(?<![\w.])([-+]?(?:(?:\d+%s\d*|\.\d+)(?:e[-+]?\d+)?|(?:nan|inf|ovf)\b))"
_NUMBERS = {False: re.compile(_NUMBER % rb"\.?"), True: re.compile(_NUMBER % rb"(?:\.|,(?=\d))?")}
# Unless the line is nothing but such words, as in V512,I498.
_GLUED = re.compile(rb"(?:[A-Za-z]{1,12}-?\d+(?:\.\d+)?(?![\d.])[ \t,;|]{0,2})+")
_GLUED_NUMBER = re.compile(rb"(-?\d+(?:\.\d+)?)")
_UNIT = re.compile(r" ?([kmµu]?[VAs])(?:\s*(?:[,;|]|$)|\s+[^\W\d])")
_WITH_COMMAS = re.compile(rb"(?<![\w.])(-?)(\d+)((?:,-?[\d.]+)+)")
_SMALL_NUMBER = re.compile(rb"\d\d?(\.\d)?")
_LABEL_BEGUN = re.compile(rb"[A-Za-z\x80-\xff][^,;\t:=]*$")
_LABEL_GOES_ON = re.compile(rb"[A-Za-z]|: ")
_LABEL_ENDS = re.compile(rb"[^,;\t:=]*?(?:([:=]|->)|$)")
_LABEL_ENDS_AT_ONCE = re.compile(rb"[A-Za-z]* ?[:=]")
_AROUND_LABELS = " >\"'{}:=#$"


class PrintedLine(NamedTuple):
    """Numbers, and what stands before, between and after them."""

    texts: list[bytes]
    numbers: list[bytes]

    @classmethod
    def split(cls, text: bytes, decimal_comma: bool) -> "PrintedLine":
        """A line that is too long has no numbers."""
        if len(text) > MAX_LINE_BYTES:
            return cls([text], [])
        parts = (_GLUED_NUMBER if _GLUED.fullmatch(text) else _NUMBERS[decimal_comma]).split(text)
        return cls(parts[::2], parts[1::2])

    @property
    def pattern(self) -> tuple[bytes, ...]:
        """What is the same in every line that one statement prints."""
        return tuple(text.strip() for text in self.texts)

    @property
    def is_tagged(self) -> bool:
        """Whether it is like `1:498`. That is two values, unless other lines have other tags."""
        return self.pattern in ((b"", b":", b""), (b"", b"=", b"")) and len(self.numbers[0]) == 1

    def values(self, skipped: Sequence[int]) -> list[float]:
        """The numbers but for those at some positions."""
        return [
            math.nan if number[-1] in b"fF" else float(number.replace(b",", b"."))
            for position, number in enumerate(self.numbers)
            if position not in skipped
        ]

    def label_numbers(self) -> tuple[int, ...]:
        """Positions of the numbers that look like part of a label, as in `Sensor 1: 512`."""
        if self.is_tagged:
            return (0,)
        found: list[int] = []
        for n in reversed(range(len(self.numbers))):
            before, after = self.texts[n : n + 2]
            in_last_word = _LABEL_BEGUN.search(before) and _LABEL_ENDS_AT_ONCE.match(after)
            if (
                (_SMALL_NUMBER.fullmatch(self.numbers[n]) or in_last_word)
                and (ending := _LABEL_ENDS.match(after))
                and (ending[1] or n + 1 in found)
                and not before.rstrip().endswith((b":", b"=", b"->"))
                and (_LABEL_BEGUN.search(before) or _LABEL_GOES_ON.match(after))
            ):
                found.append(n)
        return tuple(found) or self._numbered_words()

    def _numbered_words(self) -> tuple[int, ...]:
        """The same where only spaces part them, as in `ch 1 512 ch 2 498`."""
        words = {text.strip(b" \t,;|") for text in self.texts[:-1:2]}
        tags = self.numbers[::2]
        if (
            len(tags) == len(set(tags)) == len(self.numbers) / 2 > 1
            and all(map(_SMALL_NUMBER.fullmatch, tags))
            and len(words) == 1
            and words.pop().isalpha()
            and not b"".join(self.texts[1::2]).strip()
        ):
            return tuple(range(0, len(self.numbers), 2))
        return ()

    def labels(self, skipped: Sequence[int]) -> list[str]:
        """What stands before each value; empty where that is nothing but a separator."""
        has_units = bool(re.search(rb"[A-Za-z]", self.texts[-1]))
        labels: list[str] = []
        text = b""
        for position, number in enumerate(self.numbers):
            text += self.texts[position]
            if position in skipped:
                text += number
                continue
            words = text.decode(errors="replace").rstrip(":= \t").removesuffix("->")
            *earlier, label = re.split(r"[,;\t|]", words)
            if has_units and labels and not earlier:  # It begins with the last value's unit.
                label = label.strip().partition(" ")[2]
            label = label.strip(_AROUND_LABELS)
            labels.append(label if re.search(r"\w", label) else "")
            text = b""
        return labels

    def units(self, skipped: Sequence[int]) -> list[str]:
        """What stands after each value, if that is a unit of voltage, current or time."""
        afters = (text for n, text in enumerate(self.texts[1:]) if n not in skipped)
        found = (_UNIT.match(after.decode(errors="replace")) for after in afters)
        has_units = bool(re.search(rb"[A-Za-z]", self.texts[-1]))
        return [unit[1] if unit and has_units else "" for unit in found]


def has_decimal_commas(texts: Sequence[bytes]) -> bool:
    """Whether the commas of these lines are more likely within numbers than between them."""
    found = [_WITH_COMMAS.findall(text) for text in texts]
    pairs = [(sign, whole, rest[1:]) for line in found for sign, whole, rest in line]
    if not pairs or not all(part.isdigit() for *_, part in pairs):
        return False
    if any(whole.startswith(b"0") and len(whole) > 1 for _, whole, _ in pairs):
        return False
    if all(len(line) > 1 and b";" in text for line, text in zip(found, texts, strict=True)):
        return True
    # `5,12` could be two values, so it takes what only a fraction does.
    digits = len(pairs[0][2])
    if any(len(part) != digits for *_, part in pairs):
        return False
    if any(sign and whole == b"0" for sign, whole, _ in pairs):
        return True
    firsts = [int(line[0][2][1:]) for line in found if line]
    if digits == 1:
        # Tenths take most values, as a flag does not, and not in turn, as a count does.
        steps = {(b - a) % 10 for a, b in pairwise(firsts)}
        return len({part for *_, part in pairs}) > 5 and len(steps) > 3
    jumps = sum(abs(a - b) > 10**digits / 2 for a, b in pairwise(firsts))
    padded = any(part.startswith(b"0") for *_, part in pairs)
    if all(len(whole) == digits > 2 for _, whole, _ in pairs):  # As two converters' counts are.
        return jumps > 3 or (padded and jumps > 0)
    return jumps > 1 or padded
