"""Finds how a text file is encoded."""

import codecs
import re
from collections.abc import Callable
from typing import NamedTuple

from flowblocks.core.errors import FlowError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN_RUN = re.compile(r"([a-z]?)([^\x00-\x7f]+)(?=([a-z]?))")
_SIGNS = "°µ²³±×·–—’“”€"


class Encoding(NamedTuple):
    name: str
    guessed: bool = False

    @property
    def notices(self) -> list[str]:
        text = f"the text is taken as {self.name}; if names look wrong, give --encoding"
        return [text] if self.guessed else []


def find_encoding(head: bytes, given: str | None) -> Encoding:
    """From a file's first bytes. A byte-order mark overrules everything else."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return Encoding(name)
    if head[:400].count(0) > len(head[:400]) / 4:
        return Encoding(
            "utf-16-be" if head[:400:2].count(0) > head[1:400:2].count(0) else "utf-16-le"
        )
    if given:
        return Encoding(_checked(given, head))
    if _decoded(head, "utf-8") is not None:
        return Encoding("utf-8")
    beyond_ascii = re.findall(r"[^\x00-\x7f]", head.decode("utf-8", "replace"))
    if beyond_ascii.count("\ufffd") <= len(beyond_ascii) / 4:  # UTF-8 with a stray byte.
        return Encoding("utf-8", guessed=True)
    return Encoding(max(_USUAL, key=lambda name: _plausibility(head[:65536], name)), guessed=True)


def _checked(given: str, head: bytes) -> str:
    try:
        "".encode(given)
        name = codecs.lookup(given).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise FlowError(f"no encoding is called '{given}'; try cp1252, cp1251 or gbk") from None
    if ",0\n".encode(name) != b",0\n" or _decoded(head, name) is None:
        raise FlowError(f"is not {given} text; give another --encoding, or none to detect it")
    return name


def _decoded(head: bytes, name: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(name)().decode(head)  # It may end mid-character.
    except UnicodeError:
        return None


def _plausibility(head: bytes, name: str) -> float:
    """The share of the characters beyond ASCII that are everyday ones in their place.

    General detectors need sentences, and these files have a few abbreviations among numbers.
    charset-normalizer and chardet misread real Latin-1 `.cfg` files; chardetng reads those, but
    takes `Time (µs)` for Big5, which loses the unit of time.
    """
    text = _decoded(head, name)
    runs = _FOREIGN_RUN.findall(text or "")
    # Hangul shares its codes with half the everyday Chinese characters: a few prove nothing.
    if name == "cp949" and len(set("".join(run for _, run, _ in runs))) < 5:
        return -1.0
    usual = sum(_USUAL[name](run, bool(before or after)) for before, run, after in runs)
    return usual / sum(len(run) for _, run, _ in runs) if runs else -1.0


def _latin(letters: str) -> Callable[[str, bool], float]:
    def count(run: str, _: bool) -> float:
        return sum(c in letters or c in _SIGNS for c in run) if len(run) <= 3 else 0

    return count


def _cyrillic(run: str, in_latin_word: bool) -> float:
    letters = len(re.findall("[А-яЁёЇїІіЄє№°]", run))
    humps = len(re.findall("[а-я][А-Я]", re.sub("^[км][ВА]", "", run)))
    return 0 if in_latin_word else letters - 2 * humps


def _double_byte(name: str, leads: bytes, lowest_trail: int) -> Callable[[str, bool], float]:
    def count(run: str, _: bool) -> float:
        pairs = (character.encode(name, "replace") for character in run)
        return sum(len(p) == 2 and p[0] in leads and p[1] >= lowest_trail for p in pairs)

    return count


# A tie goes to the earlier.
_USUAL: dict[str, Callable[[str, bool], float]] = {
    "cp1252": _latin("äöüßéèêàçãõáíóúñâôîåøæºªÄÖÜÉÇÃÁÓÍÑÅØ"),
    "cp949": _double_byte("cp949", bytes(range(0xB0, 0xC9)), 0xA1),
    "gb18030": _double_byte("gb18030", bytes([0xA1, 0xA2, 0xA3, 0xA6, *range(0xB0, 0xD8)]), 0xA1),
    "cp1251": _cyrillic,
    "cp932": _double_byte("cp932", bytes([0x81, 0x82, 0x83, *range(0x88, 0x99)]), 0x40),
    "cp1250": _latin("ąćęłńóśźżáčďéěíňřšťúůýžőűöüŁŚŻČŘŠŽ"),
}
