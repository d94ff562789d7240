"""Opens a recording with the reader that suits it, from a file, a zip file or standard input."""

import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from lzma import LZMAError
from pathlib import Path, PurePosixPath

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.status import Mark
from flowblocks.core.stdio import STANDARD, open_input
from flowblocks.formats.comtrade.config import companion
from flowblocks.formats.recording import ReadOptions, RecordingFile, no_ratios
from flowblocks.formats.scratch import MAX_SCRATCH_BYTES, ScratchFolder
from flowblocks.formats.untimed import as_sampled

# Modules are named, not imported, so that a WAV file does not wait for SciPy's MAT reader.
SUFFIXES = {
    "sound": (".wav", ".wave", ".rf64", ".bwf", ".w64", ".flac", ".mp3", ".ogg", ".oga", ".opus"),
    "comtrade.reader": (".cfg", ".dat", ".cff"),
    "cev": (".cev",),
    "table.reader": (".csv", ".tsv", ".txt", ".lvm"),
    "table.workbook": (".xlsx", ".xlsm", ".xls", ".ods"),
    "arrays.reader": (".mat", ".npy", ".npz"),
    "tdms": (".tdms",),
    "sampled_values": (".pcap", ".pcapng"),
    "archive": (".zip",),
}
_SIGNATURES = {
    "sound": rb"RIFF|RIFX|RF64|riff\x2e\x91|fLaC|OggS|ID3[\x02-\x04]|FORM....AIF|caff\0",
    "arrays.reader": rb"MATLAB 5\.0 MAT|MATLAB 7\.3 MAT|\x93NUMPY",
    "tdms": rb"TDSm",
    "sampled_values": (
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)"
        rb"|\n\r\r\n....(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)"
    ),
    "cev": rb'.{0,200}?"FID",("\w+",){0,9}"[0-9A-Fa-f]{4}"',
}
_PQDIF = bytes.fromhex("4014114a9fe4cf119900505144494600")
_AS_COMTRADE, _AS_CSV = "export it as COMTRADE", "export it as CSV from the scope or its software"
_UNREAD = (
    ("PQDIF (IEEE 1159.3)", _AS_COMTRADE, re.escape(_PQDIF), ".pqd .pqdif"),
    ("an SEL event report for reading", "save the event as CEV or COMTRADE", b"", ".eve .evt"),
    ("a PQZIP file", _AS_COMTRADE, b"", ".pqzip .pqz"),
    ("an ATP-EMTP result", _AS_COMTRADE, b"", ".pl4"),
    ("an oscilloscope's own format", _AS_CSV, rb":WFMP|.{0,20}WAVEDESC", ".wfm .isf .trc .wdf"),
    ("a PicoScope file", _AS_CSV, b"", ".psdata"),
    ("an ASAM MDF file", "export it as CSV or MAT", rb"MDF {5}\d", ".mf4 .mdf"),
    ("a Dewesoft file", _AS_COMTRADE, b"", ".dxd .d7d"),
    ("an HDF5 file", "save its arrays as .npz or .mat", b"", ".h5 .hdf5"),
    ("a Parquet file", "save its waveforms as CSV", rb"PAR1\x15", ".parquet"),
    ("an index of a TDMS file", "open the .tdms beside it", rb"TDSh", ".tdms_index"),
    ("a side file of a COMTRADE record", "open the .cfg beside it", b"", ".hdr .inf"),
    (
        "a SPICE simulator's raw file",
        "export the traces as text (LTspice: File, Export data as text; ngspice: wrdata)",
        rb"(\xff\xfe)?T\0?i\0?t\0?l\0?e\0?:.*\n\0?P\0?l\0?o\0?t\0?n\0?a\0?m\0?e\0?:",
        ".qraw .tr0",
    ),
    ("a file of measurements", "give it to the flow recover", rb"FBCS", ".fbcs"),
    ("AAC or WMA sound, or a video", "convert it to WAV", rb"\0...ftyp", ".m4a .aac .mp4 .wma"),
    (
        "an archive other than zip",
        "unpack it",
        rb"\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY",
        ".gz .tgz .tar .7z .rar .xz .bz2 .zst",
    ),
)
"""What it is, the mend, its first bytes if they tell, and its endings."""

RECORDING_SUFFIXES = tuple(suffix for suffixes in SUFFIXES.values() for suffix in suffixes)
"""In lower case. A COMTRADE record has two of them: see `RecordingFile.files`."""
_RECORDS = {".cfg", ".cff", ".cev"}
_SIDES = (".dat", ".hdr", ".inf")
_OTHERS = {suffix for reader, each in SUFFIXES.items() if reader != "archive" for suffix in each}
_PREFERRED = (_RECORDS, _OTHERS - {".txt"}, _OTHERS)
"""Beside a fault record, a table is its list of events; beside anything, a `.txt` is a note."""
_BLOCK_BYTES = 1 << 20
_PIPED_SUFFIXES = {
    ".cff": rb"(?i).{0,20}file[ _]?type\W+cfg",
    ".npz": rb"PK\x03\x04.{26}[^\0]{1,200}\.npy",
    ".mp3": rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]",
    ".csv": b"",
}
"""For the formats that are otherwise known by their endings."""
_CONFIG = rb"[^\n]*\n *\d+ *, *\d+ *A *, *\d+ *D"


def reader_for(path: Path) -> str:
    """The module that reads a file, or `archive`. A format that is not read is named."""
    with path.open("rb") as file:
        head = file.read(2048)
    suffix = path.suffix.lower()
    if suffix == ".dat" and companion(path, ".cfg"):
        return "comtrade.reader"
    if path.name.lower().endswith((".pcap.gz", ".pcapng.gz")):
        return "sampled_values"
    for reader, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return reader
    by_suffix = next((reader for reader, each in SUFFIXES.items() if suffix in each), None)
    if refusal := unread_format(suffix, head):
        raise FlowError(refusal)
    if head.startswith(b"PK\x03\x04") and by_suffix != "arrays.reader":
        return _zipped_kind(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "table.workbook"
    # Loggers give these endings to text too. COMTRADE's unscaled counts must never pass for that.
    is_counts = b"\0" in head or re.match(rb"\W*\d+ *,[^,]*,", head)
    if suffix == ".xls" or (suffix == ".dat" and not is_counts):
        return "table.reader"
    if not by_suffix:
        raise FlowError(f"is of no known type; save it as one of {', '.join(RECORDING_SUFFIXES)}")
    return by_suffix


def unread_format(suffix: str, head: bytes = b"") -> str:
    """What to say of a known format that is not read; empty for any other."""
    for name, mend, signature, endings in _UNREAD:
        if suffix in endings.split() or (signature and re.match(signature, head, re.DOTALL)):
            return f"is {name}, which flowblocks does not read as a recording; {mend}"
    return ""


def _zipped_kind(path: Path) -> str:
    names: list[str] = []
    # The reader of archives says what is wrong with a damaged one.
    with (
        suppress(zipfile.BadZipFile, ValueError, NotImplementedError),
        zipfile.ZipFile(path) as file,
    ):
        names = file.namelist()
    return "table.workbook" if {"xl/workbook.xml", "content.xml"} & set(names) else "archive"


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


def unpack(archive: Path, wanted: str, scratch: ScratchFolder) -> tuple[str, Path]:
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


@cache
def saved_input() -> tuple[Path, ScratchFolder]:
    """All of standard input in a file, which lasts as long as the process."""
    scratch = ScratchFolder()
    with open_input(STANDARD) as piped:
        if not (block := piped.read(_BLOCK_BYTES)):
            raise FlowError("is empty; pipe a recording in")
        if re.match(_CONFIG, block):
            raise FlowError("is a COMTRADE .cfg without its data; pipe in a .cff or a zip file")
        suffix = next(
            each for each, start in _PIPED_SUFFIXES.items() if re.match(start, block, re.S)
        )
        with (path := scratch.folder / f"input{suffix}").open("wb") as file:
            while block:
                scratch.require_room(len(block))
                file.write(block)
                if file.tell() > MAX_SCRATCH_BYTES:
                    raise FlowError(
                        f"brings over {MAX_SCRATCH_BYTES >> 30} GB, the limit; save it to a file, "
                        "or read an endless stream with the block raw_source"
                    )
                block = piped.read(_BLOCK_BYTES)
    return path, scratch


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> RecordingFile:  # noqa: B008
    """Understand a file, or raise a `FlowError` that says what is wrong with it."""
    recording = describe_recording(path, options)
    if not recording.length:
        raise FlowError(recording.lacking, file=path)
    if recording.untimed and recording.sample_rate:
        recording = as_sampled(recording, recording.sample_rate)
    return inspected(recording)


def inspected(recording: RecordingFile) -> RecordingFile:
    """With marks of clipping, aliasing and a rate in doubt, whatever its format."""
    if (rate := recording.sample_rate) is None:
        return recording

    def read(first: int) -> Iterator[Samples]:
        from flowblocks.formats.inspection import SampleInspection  # numba loads slowly.

        chunks = SampleInspection(rate).recorded(recording.read(first))
        return (
            (each.marked(Mark.UNSETTLED) for each in chunks) if recording.rate_in_doubt else chunks
        )

    flagged = ("its rate is in doubt, so reports are flagged until you give --sample-rate",)
    notices = recording.notices + (flagged if recording.rate_in_doubt else ())
    return replace(recording, read=read, skim=recording.read, notices=notices)


def describe_recording(path: Path, options: ReadOptions) -> RecordingFile:
    """The same, but a header is enough: `length` may be 0."""
    try:
        recording = _piped(options) if path == STANDARD else _opened(path, options)
        if options.values != "stored" and not recording.provenance.wiring:
            raise no_ratios(options.values)
    except OSError as error:
        raise FlowError(
            f"cannot be read ({error.strerror or error}); check the path",
            file=error.filename or path,
        ) from None
    except FlowError as error:
        error.file = error.file or path
        raise
    return recording


def _opened(path: Path, options: ReadOptions, packed: bool = False) -> RecordingFile:
    if archive := archive_around(path):
        return _unpacked(archive, path.relative_to(archive).as_posix(), options)
    facts = path.stat()
    if stat.S_ISDIR(facts.st_mode):
        raise FlowError("is a folder; name a file in it, or use `flowblocks batch` for them all")
    if not stat.S_ISREG(facts.st_mode):
        raise FlowError("is a pipe or a device; give - as the file, and pipe its data in")
    if not facts.st_size:
        raise FlowError("is empty; record or export it again")
    reader = reader_for(path)
    if reader != "archive":
        recording: RecordingFile = import_module(f"flowblocks.formats.{reader}").open_file(
            path, options
        )
        return recording
    if packed:
        raise FlowError("is a zip file within another; unpack the outer one")
    return _unpacked(path, "", options)


def _unpacked(archive: Path, wanted: str, options: ReadOptions) -> RecordingFile:
    scratch = ScratchFolder()
    name, copy = unpack(archive, wanted, scratch)
    try:
        recording = _opened(copy, options, packed=True)
    except FlowError as error:
        error.file = (archive / name).with_suffix(Path(str(error.file or copy)).suffix)
        raise
    details = {"In the archive": name} | recording.details
    return scratch.held_by(replace(recording, details=details), (archive,))


def _piped(options: ReadOptions) -> RecordingFile:
    try:
        return replace(_opened(saved_input()[0], options), files=())
    except FlowError as error:
        error.file = "standard input"
        raise
