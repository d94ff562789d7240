"""A text file of any size, in blocks of whole lines."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.core.text import unpadded

BLOCK_SIZE = 1 << 20
"""Characters."""

_HEAD_BYTES = 1 << 16
_ROW = re.compile(rb'(?<![^\r\n])[-+\d.,;:/|" \teETZ]{3,}[\r\n]+')


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    start: int = 0
    """Bytes before the text."""

    def blocks(self, place: int | None = None) -> Iterator[tuple[int, str]]:
        """Each block's place, to come back to, and its text with plain newlines."""
        with self.path.open("rb") as raw:
            raw.seek(self.start)
            with io.TextIOWrapper(raw, self.encoding, "replace") as file:
                place = file.tell() if place is None else file.seek(place)
                while text := file.read(BLOCK_SIZE):
                    text += file.readline(BLOCK_SIZE)
                    last_line = text[text.rfind("\n", 0, -1) + 1 :]
                    if len(last_line) >= BLOCK_SIZE and len(unpadded(last_line)) >= BLOCK_SIZE:
                        raise FlowError(
                            f"has a line of over {BLOCK_SIZE >> 20} MB; "
                            "save it with one sample a line",
                            file=self.path,
                        )
                    yield place, unpadded(text)
                    place = file.tell()


def heading_of(path: Path, start: int = 0) -> bytes:
    """A table's first bytes without its rows of numbers, which say nothing of its language."""
    with path.open("rb") as file:
        file.seek(start)
        heading = _ROW.sub(b"", head := file.read(_HEAD_BYTES))
    # Among rows of single bytes, a NUL is padding or the noise of a board that starts up.
    return heading.replace(b"\0", b"") if len(heading) < len(head) else heading
