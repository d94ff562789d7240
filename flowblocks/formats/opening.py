"""Opens a recording with the reader that suits it."""

import stat
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.stdio import STANDARD
from flowblocks.formats.archives import archive_around, unpack
from flowblocks.formats.kinds import RECORDING_SUFFIXES, reader_for
from flowblocks.formats.recording import ReadOptions, Recording
from flowblocks.formats.scratch import Scratch
from flowblocks.formats.standard_input import saved_input
from flowblocks.formats.untimed import as_sampled

__all__ = ["RECORDING_SUFFIXES", "describe_recording", "open_recording"]


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    """Understand a file, or raise a `FlowError` that says what is wrong with it."""
    recording = describe_recording(path, options)
    if not recording.length:
        raise FlowError(recording.lacking, file=path)
    is_untimed = "Text" in recording.details and recording.details["Time from"] == "nothing"
    if is_untimed and recording.sample_rate:
        recording = as_sampled(recording, recording.sample_rate)
    return _inspected(recording)


def _inspected(recording: Recording) -> Recording:
    """With marks of clipping and aliasing, whatever its format."""
    if (rate := recording.sample_rate) is None:
        return recording

    def read(first: int) -> Iterator[Samples]:
        from flowblocks.formats.inspection import SampleInspection  # numba loads slowly.

        return SampleInspection(rate).recorded(recording.read(first))

    return replace(recording, read=read, skim=recording.read)


def describe_recording(path: Path, options: ReadOptions) -> Recording:
    """The same, but a header is enough: `length` may be 0."""
    try:
        recording = _piped(options) if path == STANDARD else _opened(path, options)
    except OSError as error:
        raise FlowError(
            f"cannot be read ({error.strerror or error}); check the path",
            file=error.filename or path,
        ) from None
    except FlowError as error:
        error.file = error.file or path
        raise
    if options.values != "stored" and not recording.provenance.wiring:
        raise FlowError(
            f"has no transformer ratios to give {options.values} values; use --scale", file=path
        )
    return recording


def _opened(path: Path, options: ReadOptions, packed: bool = False) -> Recording:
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
        recording: Recording = import_module(f"flowblocks.formats.{reader}").open_file(
            path, options
        )
        return recording
    if packed:
        raise FlowError("is a zip file within another; unpack the outer one")
    return _unpacked(path, "", options)


def _unpacked(archive: Path, wanted: str, options: ReadOptions) -> Recording:
    scratch = Scratch()
    name, copy = unpack(archive, wanted, scratch)
    try:
        recording = _opened(copy, options, packed=True)
    except FlowError as error:
        error.file = (archive / name).with_suffix(Path(str(error.file or copy)).suffix)
        raise
    details = {"In the archive": name} | recording.details
    return scratch.held_by(replace(recording, details=details), (archive,))


def _piped(options: ReadOptions) -> Recording:
    try:
        return replace(_opened(saved_input()[0], options), files=())
    except FlowError as error:
        error.file = "standard input"
        raise
