"""Turns bytes into text, however they were saved; and words what users are told."""

import codecs
from pathlib import Path

from flowblocks.core.errors import FlowError, refusing_unreadable
from flowblocks.core.stdio import open_input

MAX_BYTES = 256 * 1024

_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *("cp1252", "cp1250", "cp1251", "cp866", "gb18030", "cp932", "cp949"),
)


def find_encoding(head: bytes) -> str:
    """The codec for a file that begins with these bytes. Where they show none, that is UTF-8."""
    import chardet

    name = chardet.detect(head, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    return "utf-8" if name is None or name == "ascii" else name


def checked_encoding(given: str, head: bytes) -> str:
    """The codec that the user names, if it can read these bytes."""
    try:
        "".encode(given)
    except (LookupError, ValueError):
        raise FlowError(f"no encoding is called '{given}'; try cp1252, cp1251 or gbk") from None
    try:
        codecs.getincrementaldecoder(given)().decode(head)  # They may end within a character.
    except UnicodeError:
        problem = f"is not {given} text; give another --encoding, or none to detect it"
        raise FlowError(problem) from None
    return codecs.lookup(given).name


def decode(data: bytes, encoding: str) -> str:
    """The text with plain newlines."""
    return unpadded(data.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n"))


def unpadded(text: str) -> str:
    """Without byte-order marks, DOS's end marks, and space that a logger never filled."""
    for mark in "\ufeff\x1a":
        text = text.replace(mark, "") if mark in text else text  # Looking is ten times as quick.
    return text.rstrip("\0")


def read_text(path: Path) -> str:
    """The text of a flow or calibration file, with plain newlines."""
    with refusing_unreadable(path), open_input(path) as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise FlowError(f"is over the limit of {MAX_BYTES // 1024} kB for settings", file=path)
    return decode(data, find_encoding(data))


def printable(text: str) -> str:
    """With a space for each control character, so that a name cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def counted(count: int, noun: str) -> str:
    """Such as `1 dip` or `2 dips`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
