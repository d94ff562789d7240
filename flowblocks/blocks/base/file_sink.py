"""The base of blocks that write a file."""

from pathlib import Path

from flowblocks.core.block import Block
from flowblocks.core.files import free_name, is_device, require_writable, spare_room


class FileSink(Block):
    """Declare `path` with `file="write"`, and open it at the first chunk, not before.

    A run that fails to start then leaves an existing file as it was. Open what `next_path`
    gives, and close it in `stop`.
    """

    out_of_room = False
    """Whether it has stopped recording, to leave the rest of the disk to the logs."""
    _was_opened = False

    def start(self) -> None:
        self.out_of_room = self._was_opened = False
        for path in self.files("write"):
            require_writable(path)

    def together(self, path: Path) -> list[Path]:
        """All the files that it writes under one name."""
        return [path]

    def free_name(self, path: Path) -> Path:
        """That name or one like it, under which nothing is replaced."""
        return free_name(path, self.together)

    def next_path(self, keep: bool = False) -> Path:
        """Where to write now: `path`, or a name like it if this run has had to close that file.

        What is in the way and may not be replaced is moved aside. A live run replaces nothing.
        """
        paths = self.files("write")
        if self._was_opened:
            path = self.free_name(paths[0])
            self.notify(f"the recording goes on in '{path}'")
            return path
        repeatable = not (self.in_live_run or keep)
        if notice := self.claim.take(paths, repeatable):
            self.notify(notice)
        self._was_opened = True
        return paths[0]

    def has_room(self, path: Path, size: float) -> bool:
        """Whether so many more bytes of waveform leave the logs their share of the disk.

        It tells the user when that changes, and wants room to spare before it says yes again.
        """
        if is_device(path):
            return True
        spare, reserve = spare_room(path)
        was_out, self.out_of_room = self.out_of_room, spare - reserve * self.out_of_room < size
        if self.out_of_room and not was_out:
            self.notify(
                f"stops recording waveforms, to leave the disk's last {reserve / 1e6:.3g} MB "
                f"to the logs; make room in '{path.absolute().parent}'"
            )
        elif was_out and not self.out_of_room:
            self.notify("the disk has room again, so waveforms are recorded")
        return not self.out_of_room

    def must_yield(self, size: float) -> bool:
        """Whether a recording must stop. A conversion, which writes nothing else, never does."""
        paths = self.files("write")
        yields = bool(paths) and (self.in_live_run or not self.claim.alone)
        return yields and not self.has_room(paths[0], size)
