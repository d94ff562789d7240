"""All channels as arrows, with angles counted from the reference channel."""

import cmath
import math

from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt5.QtWidgets import QWidget

from ..theme import theme, tinted
from ..wording import number
from .picture import Arrow
from .plot import CENTRED, draw_absence, draw_flag

_RIMS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


class PhasorDiagram(QWidget):
    """Each unit has a scale of its own, so that amperes show beside volts."""

    def __init__(self) -> None:
        super().__init__()
        self.arrows: list[Arrow] = []
        self.paints = 0
        self.rims: dict[str, float] = {}
        self._labels: list[QRectF] = []
        self._absent = self._flag = self._reference = self._main_unit = ""
        self.setMinimumSize(150, 130)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def display(
        self, arrows: list[Arrow], reference: str, main_unit: str, flag: str = "", absent: str = ""
    ) -> None:
        """Arrows in `main_unit` are bold. `absent` says why there are none."""
        self.arrows, self._reference = arrows, reference
        self._main_unit, self._flag, self._absent = main_unit, flag, absent
        self._rescale()
        self.update()

    def _rescale(self) -> None:
        longest: dict[str, float] = {}
        for arrow in self.arrows:
            if 0 < arrow.magnitude < math.inf:
                longest[arrow.unit] = max(arrow.magnitude, longest.get(arrow.unit, 0))
        held, self.rims = self.rims, {}
        for unit, length in longest.items():
            decade = 10.0 ** math.floor(math.log10(length * 1.02))
            fresh = next(rim * decade for rim in _RIMS if rim * decade >= length * 1.02)
            self.rims[unit] = held[unit] if length <= held.get(unit, 0) < 1.8 * length else fresh

    def paintEvent(self, event: QPaintEvent | None) -> None:
        self.paints += 1
        self._labels.clear()
        with QPainter(self) as painter:
            area = QRectF(self.rect())
            painter.fillRect(area, QColor(theme().screen))
            if not self.arrows:
                draw_absence(painter, area, self._absent)
                return
            painter.setRenderHint(QPainter.Antialiasing)
            line = painter.fontMetrics().height()
            radius = min(area.width() / 2 - 2 * line, area.height() / 2 - 1.4 * line)
            self._draw_dial(painter, area, radius)
            for arrow in self.arrows:
                if arrow.unit in self.rims and math.isfinite(arrow.magnitude + arrow.phase_deg):
                    self._draw_arrow(painter, area.center(), radius, arrow)
            if self._flag:
                draw_flag(painter, area, self._flag)

    def _draw_dial(self, painter: QPainter, area: QRectF, radius: float) -> None:
        centre = area.center()
        painter.setPen(QColor(theme().line))
        for share in (0.5, 1):
            painter.drawEllipse(centre, share * radius, share * radius)
        for degrees in range(0, 180, 30):
            reach = _point(cmath.rect(radius, math.radians(degrees)))
            painter.drawLine(QLineF(centre - reach, centre + reach))
        painter.setPen(QColor(theme().dim))
        rims = ", ".join(number(rim, ".7g", unit) for unit, rim in self.rims.items())
        inside = area.adjusted(6, 2, -6, -2)
        for side, text in (
            (Qt.AlignmentFlag.AlignTop, f"0° = {self._reference}"),
            (Qt.AlignmentFlag.AlignBottom, f"rim {rims}" if rims else ""),
        ):
            self._labels.append(painter.boundingRect(inside, side, text))
            painter.drawText(inside, side, text)

    def _draw_arrow(self, painter: QPainter, centre: QPointF, radius: float, arrow: Arrow) -> None:
        along, colour = cmath.rect(1, math.radians(arrow.phase_deg)), arrow.colour
        length = radius * arrow.magnitude / self.rims[arrow.unit]
        head, flagged = min(10, length), arrow.status != "ok"
        if (spread := min(radius * arrow.uncertainty / self.rims[arrow.unit], radius)) > 1:
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(tinted(colour, 0.25))
            painter.drawEllipse(centre + _point(along * length), spread, spread)
        style = Qt.PenStyle.DotLine if flagged else Qt.PenStyle.SolidLine
        bold = arrow.unit == self._main_unit
        painter.setPen(QPen(QColor(colour), 2.5 if bold else 1.5, style))
        painter.drawLine(QLineF(centre, centre + _point(along * (length - head))))
        painter.setPen(QColor(colour))
        painter.setBrush(QColor(colour if bold else theme().screen))
        corners = (length, length - head + 0.4j * head, length - head - 0.4j * head)
        painter.drawPolygon(QPolygonF([centre + _point(along * corner) for corner in corners]))
        if length > radius / 8:  # Labels of small ones would pile up in the middle.
            self._label(painter, centre + _point(along * length), along, arrow)

    def _label(self, painter: QPainter, tip: QPointF, along: complex, arrow: Arrow) -> None:
        """Beyond the tip, or else at the first place about it that is clear."""
        metrics, flagged = painter.fontMetrics(), arrow.status != "ok"
        name = metrics.elidedText(arrow.channel, Qt.TextElideMode.ElideMiddle, 5 * metrics.height())
        text = name + " ?" * flagged
        label = QRectF(0, 0, metrics.horizontalAdvance(text) + 4, metrics.height())
        for degrees in (0, 50, -50, 100, -100):
            way = along * cmath.rect(1, math.radians(degrees))
            reach = 3 + (abs(way.real) * label.width() + abs(way.imag) * label.height()) / 2
            label.moveCenter(tip + _point(way * reach))
            if QRectF(self.rect()).contains(label) and not any(map(label.intersects, self._labels)):
                self._labels.append(label)
                painter.setPen(QColor(theme().warning if flagged else arrow.colour))
                painter.drawText(label, CENTRED, text)
                return


def _point(at: complex) -> QPointF:
    return QPointF(at.real, -at.imag)
