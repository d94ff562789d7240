"""Tells a file's format by its first bytes and its ending."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.formats.comtrade.parts import companion

# Modules are named, not imported, so that a WAV file does not wait for SciPy's MAT reader.
SUFFIXES = {
    "sound": (".wav", ".wave", ".rf64", ".bwf", ".w64", ".flac", ".mp3", ".ogg", ".oga", ".opus"),
    "comtrade.reader": (".cfg", ".dat", ".cff"),
    "cev.reader": (".cev",),
    "table.reader": (".csv", ".tsv", ".txt", ".lvm"),
    "table.workbook": (".xlsx", ".xlsm", ".xls", ".ods"),
    "arrays.reader": (".mat", ".npy", ".npz"),
    "arrays.tdms": (".tdms",),
    "captures.sampled_values": (".pcap", ".pcapng"),
    "archive": (".zip",),
}
_SIGNATURES = {
    "sound": rb"RIFF|RIFX|RF64|riff\x2e\x91|fLaC|OggS|ID3[\x02-\x04]|FORM....AIF|caff\0",
    "arrays.reader": rb"MATLAB 5\.0 MAT|MATLAB 7\.3 MAT|\x93NUMPY",
    "arrays.tdms": rb"TDSm",
    "captures.sampled_values": (
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)"
        rb"|\n\r\r\n....(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)"
    ),
    "cev.reader": rb'.{0,200}?"FID",("\w+",){0,9}"[0-9A-Fa-f]{4}"',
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
"""In lower case. A COMTRADE record has two of them: see `Recording.files`."""


def reader_for(path: Path) -> str:
    """The module that reads a file, or `archive`. A format that is not read is named."""
    with path.open("rb") as file:
        head = file.read(2048)
    suffix = path.suffix.lower()
    if suffix == ".dat" and companion(path, ".cfg"):
        return "comtrade.reader"
    if path.name.lower().endswith((".pcap.gz", ".pcapng.gz")):
        return "captures.sampled_values"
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
