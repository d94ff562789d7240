"""An output file that opens at whatever moment its writer is killed or its disk fills."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flowblocks.core.files import is_device, lock
from flowblocks.core.stdio import open_output


class GrowingFile:
    """Nothing is buffered, and every `OSError` names the file."""

    def __init__(self, path: Path, *, kept: int = 0) -> None:
        """It goes on after `kept` of the file's bytes, whose header can be updated."""
        self.size = kept
        self._path, self._is_file = path, not is_device(path)
        self._provisional = 0
        self._file = open_output(path, "r+b" if kept else "wb")
        if kept:
            self._file.seek(kept)
        if self._is_file:
            lock(self._file.fileno())
        self._has_failed = True
        """Until a write has worked."""

    def append(self, data: bytes) -> None:
        """All or none of it: a part would read as a wrong number."""
        self._write(data, in_lines=False)

    def append_lines(self, lines: bytes, provisional: bytes = b"") -> None:
        """Of each line, all or none. The next call writes over `provisional`, which follows them.

        A pipe can take nothing back, so it is given no provisional lines.
        """
        if not self._is_file:
            self._write(lines, in_lines=True)
            return
        earlier, wanted = self._provisional, len(lines) + len(provisional)
        with self._named():
            # From the end, in case another program has emptied the file, as logrotate does.
            self.size = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - earlier))
        self._provisional = 0
        # One write covers all that was provisional, so that no kill leaves a piece of it.
        self._write((lines + provisional).ljust(earlier, b"\n"), in_lines=True)
        if wanted < earlier:
            with self._named():
                self.size = self._file.truncate(self.size - earlier + wanted)
        self._provisional = len(provisional)

    def _write(self, data: bytes, in_lines: bool) -> None:
        done = 0
        with self._named():
            try:
                while done < len(data):  # A disk that fills takes a part, and refuses the next.
                    done += self._file.write(memoryview(data)[done:])
            except OSError:
                self._has_failed = True
                self.size += data.rfind(b"\n", 0, done) + 1 if in_lines else 0
                if self._is_file:
                    with suppress(OSError):
                        self._file.truncate(self._file.seek(self.size))
                raise
        self.size += done
        self._has_failed = False

    def sync(self) -> None:
        """Wait until the disk itself holds what was written."""
        if self._is_file:
            with self._named():
                os.fsync(self._file.fileno())

    def overwrite(self, offset: int, data: bytes) -> None:
        """Bring a header up to date, which takes no more room on the disk."""
        with self._named():
            self._file.seek(offset)
            self._file.write(data)
            self._file.seek(self.size)

    def close(self, void: bool = False) -> None:
        """Delete it if it is `void`, with only a header, or if nothing could be written to it."""
        if self._file.closed:
            return
        with self._named():
            self._file.close()  # A network drive may report a failure only now.
            if self._is_file and (void or (self._has_failed and not self.size)):
                self._path.resolve().unlink(missing_ok=True)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None
