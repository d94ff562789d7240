"""A dock whose title bar holds its view's caption and controls, to leave the height to the view."""

from collections.abc import Sequence

from PyQt5.QtCore import QEvent
from PyQt5.QtWidgets import QDockWidget, QHBoxLayout, QToolButton, QVBoxLayout, QWidget

from .widgets import Label, in_sight, packed


class Dock(QDockWidget):
    """Where the controls do not fit beside the title, they take a row below it."""

    def __init__(
        self,
        title: str,
        content: QWidget,
        controls: Sequence[QWidget] = (),
        caption: QWidget | None = None,
        closable: bool = True,
    ) -> None:
        super().__init__(title)
        self.setObjectName(title)
        self.setWidget(content)
        name, close, self._controls = Label(title, bold=True), QToolButton(), QWidget()
        name.setIndent(4)
        close.setText("×")
        close.setToolTip("Close. The View menu brings it back.")
        close.setAutoRaise(True)
        if not closable:
            close.hide()
        close.clicked.connect(self.hide)
        for widget in (*controls, close):
            widget.setFixedHeight(self.fontMetrics().height() + 6)
        self._parts = name, caption or QWidget(), self._controls, close
        packed(QHBoxLayout(self._controls), *controls).insertStretch(0)
        self._title_row = packed(QHBoxLayout(), *self._parts)
        self._title_row.setStretch(1, 1)
        self._rows = packed(QVBoxLayout(bar := QWidget()), margin=1, spacing=1)
        self._rows.addLayout(self._title_row)
        bar.setMinimumWidth(name.sizeHint().width())  # Or it could never become narrow enough.
        self.setTitleBarWidget(bar)

    def event(self, event: QEvent | None) -> bool:
        if event and event.type() in (QEvent.Type.Resize, QEvent.Type.LayoutRequest):
            self._place_controls()
        return super().event(event)

    def _place_controls(self) -> None:
        shown = [part for part in self._parts if not part.isHidden()]
        widths = (max(part.sizeHint().width(), part.minimumWidth()) for part in shown)
        crowded = sum(widths) + len(shown) * self._title_row.spacing() > self.width()
        if crowded and self._rows.count() == 1 and self._controls.sizeHint().width() > 0:
            self._title_row.removeWidget(self._controls)
            self._rows.addWidget(self._controls)
        elif not crowded and self._rows.count() == 2:
            self._rows.removeWidget(self._controls)
            self._title_row.insertWidget(2, self._controls)

    def bring_up(self) -> None:
        """Open it, in front of its neighbouring tabs."""
        self.show()
        self.raise_()

    def switch(self) -> None:
        """Close it if it is in sight, and otherwise bring it up."""
        if in_sight(self):
            self.hide()
        else:
            self.bring_up()
