"""Saves a view as a picture or as its numbers."""

import csv
import io
import math
from pathlib import Path

from PyQt5.QtGui import QColor, QImage, QPainter

from flowblocks.core.errors import FlowError
from flowblocks.core.files import replacing, write_whole
from flowblocks.formats.logs import defused

from ..theme import theme
from .view import View


def csv_text(view: View) -> str:
    """The numbers that a view shows now. What was not measured is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in view.rows())
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    return defused(value) if isinstance(value, str) else value


def _captioned(view: View) -> QImage:
    """The view under its title and instant."""
    picture, line = view.grab(), view.fontMetrics().height() + 6
    scale = picture.devicePixelRatio()
    image = QImage(picture.width(), picture.height() + round(line * scale), QImage.Format_RGB32)
    image.setDevicePixelRatio(scale)
    image.fill(QColor(theme().panel))
    with QPainter(image) as painter:
        painter.setFont(view.font())
        painter.setPen(QColor(theme().text))
        title = "    ".join([view.title, *view.instant_words(exact=True)])
        painter.drawText(6, 3 + view.fontMetrics().ascent(), title)
        painter.drawPixmap(0, line, picture)
    return image


class Snapshot:
    """A view as it is at one moment, kept while the user chooses a file."""

    def __init__(self, view: View, suffix: str) -> None:
        self._content = _captioned(view) if suffix == ".png" else csv_text(view)

    def save(self, path: Path) -> None:
        """Write it, never leaving half a file."""
        if isinstance(self._content, str):
            write_whole(path, self._content)
            return
        with replacing(path) as scratch:
            if not self._content.save(str(scratch), "PNG"):
                raise FlowError("cannot be saved; save it elsewhere", file=path)
