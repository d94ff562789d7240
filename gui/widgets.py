"""Small widgets, icons and conversions that the whole window uses."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from PyQt5.QtCore import QEvent, QPoint, QPointF, QRect, QRectF, Qt
from PyQt5.QtGui import (
    QColor,
    QFont,
    QIcon,
    QKeyEvent,
    QKeySequence,
    QPainter,
    QPainterPath,
    QPalette,
    QPixmap,
    QPolygonF,
    QWheelEvent,
)
from PyQt5.QtWidgets import (
    QAction,
    QBoxLayout,
    QComboBox,
    QDockWidget,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSplitter,
    QTabWidget,
    QToolBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from .live.messages import Level
from .theme import theme
from .wording import plain_words

Layout = TypeVar("Layout", bound=QBoxLayout)
Keys = str | QKeySequence.StandardKey
ACROSS, DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_USUAL_TYPE_PIXELS = 12
_ICON_SIZE = 64
_ICON_COLOURS = {"run": "#1fa67f", "pause": "#c98f0a", "stop": "#7d8796", "record": "#e2512a"}
_LONGEST_MESSAGE = 600
_MESSAGE_MARGINS = 40


class Label(QLabel):
    """Shows any text as text, never as markup."""

    def __init__(self, text: str = "", wrap: bool = False, bold: bool = False) -> None:
        super().__init__()
        if bold:
            font = self.font()
            font.setBold(True)
            self.setFont(font)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(wrap)
        self.setForegroundRole(QPalette.WindowText)
        self.setText(text)
        self._colour = ""

    def say(self, text: str, colour: str) -> None:
        """Set both text and colour."""
        self.setText(text)
        if colour != self._colour:
            self._colour, palette = colour, QPalette()
            palette.setColor(QPalette.WindowText, QColor(colour))
            self.setPalette(palette)


class Choice(QComboBox):
    """A choice among named values, which scrolling past it does not change."""

    def __init__(self, tip: str, options: Mapping[str, Any], chosen: Any = None) -> None:
        super().__init__()
        self.setToolTip(tooltip(tip))
        self.setAccessibleName(tip)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.AdjustToContents)
        self.setMinimumWidth(48)
        self.setMaximumWidth(240)
        self._options: list[tuple[str, Any]] = []
        self.offer(options, chosen)

    @property
    def value(self) -> Any:
        """The chosen one; None if there are none."""
        return self._options[self.currentIndex()][1] if self._options else None

    def offer(self, options: Mapping[str, Any], chosen: Any) -> None:
        """Set the options and the choice, or else the first, without emitting `activated`."""
        if list(options.items()) != self._options:
            self._options = list(options.items())
            self.clear()
            self.addItems(options)
        values = list(options.values())
        self.setCurrentIndex(values.index(chosen) if chosen in values else 0)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        elif event:
            event.ignore()


class Bar(QToolBar):
    """A tool bar that stays in its place. The saved layout knows it by its name."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.setObjectName(name)
        self.setMovable(False)


def packed(layout: Layout, *widgets: QWidget, margin: int = 0, spacing: int = 4) -> Layout:
    """The layout, holding these widgets."""
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def split(
    splitter: QSplitter, sizes: dict[QWidget, float], stretched: QWidget | None = None
) -> QSplitter:
    """The splitter, holding these widgets at their sizes. `stretched` takes what is over."""
    for widget in sizes:
        splitter.addWidget(widget)
    if stretched:
        splitter.setStretchFactor(splitter.indexOf(stretched), 1)
    splitter.setChildrenCollapsible(False)
    splitter.setSizes(map(round, sizes.values()))
    return splitter


def tabs_of(pages: Mapping[str, QWidget]) -> QTabWidget:
    """These pages, by their titles."""
    tabs = QTabWidget()
    tabs.setDocumentMode(True)
    tabs.setUsesScrollButtons(False)
    for title, page in pages.items():
        tabs.addTab(page, title)
    return tabs


def add_action(owner: QWidget, text: str, do: Callable[[], Any], *keys: Keys) -> QAction:
    """A new action of a menu or widget."""
    action = QAction(text, owner)
    sequences = [
        sequence
        for key in keys
        for sequence in (
            [QKeySequence(key)] if isinstance(key, str) else QKeySequence.keyBindings(key)
        )
    ]
    action.setShortcuts(list({sequence.toString(): sequence for sequence in sequences}.values()))
    action.triggered.connect(lambda: do())
    owner.addAction(action)
    return action


def offers_undo(event: QEvent | None) -> bool:
    """Whether Qt is asking a text widget if it wants the keys for undo or redo to itself."""
    if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.ShortcutOverride:
        return False
    return event.matches(QKeySequence.Undo) or event.matches(QKeySequence.Redo)


def offers_space(event: QEvent | None) -> bool:
    """The same for the space bar."""
    asking = isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride
    return asking and isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Space


def in_sight(widget: QWidget) -> bool:
    """Qt counts a dock behind another's tab as visible, and moves it out of the window."""
    window = widget.window()
    if window is None or not widget.isVisible() or window.isMinimized():
        return False
    return window.rect().intersects(widget.rect().translated(widget.mapTo(window, QPoint())))


def type_scale(widget: QWidget) -> float:
    """How much larger its type is than that for which the sizes in pixels were chosen."""
    return max(1.0, widget.fontInfo().pixelSize() / _USUAL_TYPE_PIXELS)


def fixed_font() -> QFont:
    """One in which changing digits keep their places."""
    font = QFont()
    font.setFamilies(["DejaVu Sans Mono", "Menlo", "Consolas"])
    font.setStyleHint(QFont.Monospace)
    return font


def tooltip(text: str) -> str:
    """Plain text, wrapped; Qt would otherwise guess whether it is markup."""
    return f"<p>{html.escape(plain_words(text))}</p>".replace("\n", "<br>") if text else ""


def menu_text(text: str) -> str:
    """Text in which `&` marks no shortcut."""
    return text.replace("&", "&&")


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


def icon(name: str) -> QIcon:
    """`run`, `pause`, `stop` or `record`."""
    shape = QPainterPath()
    if name == "run":
        shape.addPolygon(QPolygonF([QPointF(14, 8), QPointF(56, 32), QPointF(14, 56)]))
    elif name == "pause":
        shape.addRect(QRectF(12, 12, 16, 40))
        shape.addRect(QRectF(36, 12, 16, 40))
    elif name == "stop":
        shape.addRect(QRectF(12, 12, 40, 40))
    else:
        shape.addEllipse(QRectF(10, 10, 44, 44))
    picture = QPixmap(_ICON_SIZE, _ICON_SIZE)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.Antialiasing)
        painter.fillPath(shape, QColor(_ICON_COLOURS[name]))
    return QIcon(picture)


class MessageBar(Bar):
    """Hidden while it has nothing to say. Its owner connects `button` and `dismiss`."""

    def __init__(self, name: str, kept_in: str) -> None:
        super().__init__(name)
        self.label, self.button, self.dismiss = Label(wrap=True), QPushButton(), QToolButton()
        self.label.setMargin(3)
        self.label.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Preferred)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.dismiss.setText("×")
        self.dismiss.setToolTip(f"Dismiss. {kept_in}")
        self.addWidget(self.label)
        self._button_action = self.addWidget(self.button)
        self.addWidget(self.dismiss)

    def say(self, text: str, level: Level = "note", offer: str = "") -> None:
        """Call it once a frame, so that it follows the theme and the window's width."""
        self.setVisible(bool(text))
        if not (text and self._button_action and (window := self.window())):
            return
        self.label.say(text[:_LONGEST_MESSAGE], theme().of_level(level))
        self.button.setText(offer)
        self._button_action.setVisible(bool(offer))
        # A tool bar would make room for the text as if it were narrow.
        taken = self.dismiss.sizeHint().width() + self.button.sizeHint().width() * bool(offer)
        room = QRect(0, 0, window.width() - taken - _MESSAGE_MARGINS, 0)
        needed = self.fontMetrics().boundingRect(room, Qt.TextFlag.TextWordWrap, self.label.text())
        self.label.setFixedHeight(needed.height() + 6)
