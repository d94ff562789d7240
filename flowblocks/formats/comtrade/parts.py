"""Finds a record's configuration and data, in two files or in one."""

import re
from pathlib import Path
from typing import NamedTuple

from flowblocks.core.errors import FlowError

MAX_TEXT_BYTES = 16 << 20
_SECTION = re.compile(
    rb"(?:^|(?<=\r)|\xef\xbb\xbf|-)[-=*#\x80-\xff \t]{0,40}file[ _]{0,2}type[:= \t]*"
    rb"(CFG|INF|HDR|DAT)A?\b"
    rb"(?:[:, \t]*(?:ASCII|BINARY(?:32)?|FLOAT32))?[:, \t]*(\d*)[^\r\n]{0,80}(?:\r\n|\r|\n)",
    re.IGNORECASE | re.MULTILINE,
)
"""`--- file type: DAT BINARY: 1234 ---`, of which writers vary the dashes, colons and spaces."""


class ComtradeFiles(NamedTuple):
    config_path: Path
    config: bytes
    data_path: Path | None
    first_line: int = 1
    """Of the configuration in its file."""
    data_offset: int = 0
    data_bytes: int | None = None


def companion(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another ending, in any letter case."""
    cased = suffix.upper() if path.suffix.isupper() else suffix
    for exact in (path.with_suffix(cased), path.with_suffix(cased.swapcase())):
        if exact.is_file():
            return exact
    wanted = (path.stem + suffix).casefold()
    alike = (each for each in path.parent.iterdir() if each.name.casefold() == wanted)
    return min((each for each in alike if each.is_file()), default=None)


def find_parts(path: Path) -> ComtradeFiles | None:
    """Given a `.cfg`, a `.dat` or a `.cff`. None for a `.dat` on its own."""
    if path.suffix.lower() == ".cff":
        return _sections(path)
    is_data = path.suffix.lower() == ".dat"
    config = companion(path, ".cfg") if is_data else path
    if config is None:
        return None
    if config.stat().st_size > MAX_TEXT_BYTES:
        raise FlowError(f"is over the limit of {MAX_TEXT_BYTES >> 20} MB for a .cfg", file=config)
    return ComtradeFiles(config, config.read_bytes(), path if is_data else companion(path, ".dat"))


def _sections(path: Path) -> ComtradeFiles:
    with path.open("rb") as file:
        head = file.read(MAX_TEXT_BYTES)
    marks = []
    for mark in _SECTION.finditer(head.replace("\u00a0".encode(), b"  ")):
        marks.append(mark)
        if mark[1].upper() == b"DAT":
            break
    kinds = [mark[1].upper() for mark in marks]
    if b"DAT" not in kinds:
        raise FlowError(
            "lacks the line '--- file type: DAT ... ---' in its first "
            f"{MAX_TEXT_BYTES >> 20} MB; export it again"
        )
    following = kinds.index(b"CFG") + 1 if b"CFG" in kinds else 0
    start = marks[following - 1].end() if following else 0
    return ComtradeFiles(
        config_path=path,
        config=head[start : marks[following].start()],
        data_path=path,
        first_line=head.count(b"\n", 0, start) + 1,
        data_offset=marks[-1].end(),
        data_bytes=int(marks[-1][2][:18]) if marks[-1][2] else None,
    )
