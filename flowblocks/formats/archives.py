"""Takes one recording out of a zip file."""

import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from lzma import LZMAError
from pathlib import Path, PurePosixPath

from flowblocks.core.errors import FlowError, suggest
from flowblocks.formats.kinds import SUFFIXES, unread_format
from flowblocks.formats.scratch import MAX_SCRATCH_BYTES, Scratch

_RECORDS = {".cfg", ".cff", ".cev"}
_SIDES = (".dat", ".hdr", ".inf")
_OTHERS = {suffix for reader, each in SUFFIXES.items() if reader != "archive" for suffix in each}
_PREFERRED = (_RECORDS, _OTHERS - {".txt"}, _OTHERS)
"""Beside a fault record, a table is its list of events; beside anything, a `.txt` is a note."""


def archive_around(path: Path) -> Path | None:
    """The zip file in a path such as `events.zip/3/record.cfg`."""
    return next((p for p in path.parents if p.suffix.lower() == ".zip" and p.is_file()), None)


def recordings_in(archive: Path) -> tuple[list[str], list[str]]:
    """The members that could be meant, in order, and those that are no part of any of them."""
    with _opened_zip(archive) as file:
        members = _members(file)
    found = _recordings(members)
    records = _twins(found, ".cfg")
    parts = {n for n in members if n.lower().endswith(_SIDES) and n[:-4].casefold() in records}
    return found, sorted(members.keys() - parts - set(found))


def unpack(archive: Path, wanted: str, scratch: Scratch) -> tuple[str, Path]:
    """The name of the wanted member, or else of the only recording, and its unpacked copy."""
    with _opened_zip(archive) as file:
        members = _members(file)
        name = PurePosixPath(_chosen(members, wanted, archive))
        parts = {name.suffix: members[str(name)]}
        other = {".cfg": ".dat", ".dat": ".cfg"}.get(name.suffix.lower())
        if other and (twin := _twins(members, other).get(str(name.with_suffix("")).casefold())):
            parts[other] = members[twin]
        size = sum(info.file_size for info in parts.values())
        if size > MAX_SCRATCH_BYTES:
            raise FlowError(
                f"unpacks to over {MAX_SCRATCH_BYTES >> 30} GB, the limit; unpack it yourself"
            )
        scratch.require_room(size)
        # No folder of a member's name is used, so that it cannot lead out of ours.
        stem = "".join(c if c.isalnum() or c in " -_" else "_" for c in name.stem[:60])
        for suffix, info in parts.items():
            if info.flag_bits & 1:
                raise FlowError("has a password; unpack it yourself")
            with file.open(info) as packed, (scratch.folder / (stem + suffix)).open("wb") as copy:
                shutil.copyfileobj(packed, copy)
    return str(name), scratch.folder / (stem + name.suffix)


@contextmanager
def _opened_zip(archive: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(archive) as file:
            yield file
    except (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, UnicodeDecodeError) as error:
        raise FlowError(f"is a damaged zip file ({error}); copy or export it again") from None
    except NotImplementedError:
        raise FlowError("is packed by a method that is not read; unpack it yourself") from None


def _members(file: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Without folders, and the hidden files that macOS adds."""
    named = ((PurePosixPath(info.filename.replace("\\", "/")), info) for info in file.infolist())
    return {
        str(name): info for name, info in named if not info.is_dir() and name.name[:1] not in "."
    }


def _twins(members: Iterable[str], suffix: str) -> dict[str, str]:
    """The members with this ending, by their names without it, in lower case."""
    return {n[: -len(suffix)].casefold(): n for n in members if n.lower().endswith(suffix)}


def _recordings(members: dict[str, zipfile.ZipInfo]) -> list[str]:
    # Beside a whole record, a .cfg with no data is the relay's settings.
    data, configs = _twins(members, ".dat"), _twins(members, ".cfg")
    lone = {name for stem, name in configs.items() if stem not in data}
    names = members.keys() - lone if len(lone) < len(configs) else members.keys()
    for suffixes in _PREFERRED:
        if found := sorted(n for n in names if PurePosixPath(n).suffix.lower() in suffixes):
            return found
    return []


def _chosen(members: dict[str, zipfile.ZipInfo], wanted: str, archive: Path) -> str:
    found = _recordings(members)
    if wanted:
        if wanted not in members or PurePosixPath(wanted).suffix.lower() not in _OTHERS:
            raise FlowError(f"holds no recording '{wanted}'; {suggest(wanted, found)}")
        return wanted
    if not found:
        for name in members:
            if name.lower().endswith(".zip"):
                raise FlowError(f"holds the zip file '{name:.200}'; unpack the outer one")
            if refusal := unread_format(PurePosixPath(name).suffix.lower()):
                raise FlowError(f"its member '{name:.200}' {refusal}")
        held = ", ".join(list(members)[:10]) or "nothing"
        raise FlowError(f"holds no recording of a known type (it has {held:.300})")
    if len(found) > 1:
        raise FlowError(
            f"holds {len(found)} recordings ({', '.join(found[:10]):.300}); name one, as in "
            f"'{archive.name}/{found[0]}', or use `flowblocks batch` for them all"
        )
    return found[0]
