"""Temporary files, for what must be unpacked or converted before a reader can take it."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.formats.recording import RecordingFile

MAX_SCRATCH_BYTES = 4 << 30

_deletions: ContextVar[ExitStack] = ContextVar("deletions")


class ScratchFolder:
    """A folder that is deleted once nothing refers to it, or at exit."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="flowblocks-"))
        delete = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        if deletions := _deletions.get(None):
            deletions.callback(delete)

    def require_room(self, size: int) -> None:
        if size > shutil.disk_usage(self.folder).free:
            raise FlowError(
                f"needs {size >> 20} MB in '{self.folder.parent}', which lacks the room; "
                "make some, or set TMPDIR to another folder"
            )

    def held_by(self, recording: RecordingFile, files: tuple[Path, ...]) -> RecordingFile:
        """A recording in this folder, as that of the files that it was made from."""
        kept = _ScratchRecording(recording, self)
        provenance = replace(
            recording.provenance,
            status_channels=lambda: kept.recording.provenance.status_channels(),
        )
        return replace(recording, files=files, read=kept.read, provenance=provenance)


@dataclass(frozen=True)
class _ScratchRecording:
    recording: RecordingFile
    scratch: ScratchFolder

    def read(self, first: int) -> Iterator[Samples]:
        yield from self.recording.read(first)


@contextmanager
def deleting_scratch() -> Iterator[None]:
    """Folders made within are deleted at its end, for a process that may be killed afterwards."""
    with ExitStack() as deletions:
        deletions.callback(_deletions.reset, _deletions.set(deletions))
        yield
