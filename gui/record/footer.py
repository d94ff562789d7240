"""The foot of the record window: notices, a hint, and how far the work has come."""

import re
import time

from PyQt5.QtWidgets import QProgressBar, QSizePolicy, QStatusBar

from ..bars.message_bar import MessageBar
from ..live.messages import SECONDS_SHOWN, Level
from ..theme import theme
from ..widgets import Label, tooltip
from ..wording import UNCERTAINTY_NOTE, plain_words
from .chart.gestures import HINT
from .model.work import Work

_OPTION = re.compile(r"(with )?--(sample-rate|encoding|nominal)\b( HZ)?")
_SHORT_NOTE = "± and bands leave out clock and transducer"


def in_own_terms(text: str) -> str:
    """With the options of `analyze` that a reader's message names put as this window's settings."""

    def setting(option: re.Match[str]) -> str:
        return f"{'' if option[1] else 'the ' + option[2].replace('-', ' ') + ' '}in Settings"

    return plain_words(_OPTION.sub(setting, text))


class Footer(QStatusBar):
    """`notices` goes above it, and is hidden while there are none."""

    def __init__(self) -> None:
        super().__init__()
        self.hint, self.note, self.progress = Label(HINT), Label(_SHORT_NOTE), QProgressBar()
        self.note.setToolTip(tooltip(UNCERTAINTY_NOTE))
        self.progress.setFixedSize(280, self.fontMetrics().height() + 2)
        self.hint.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.notices = MessageBar("notices", "Settings lists the notices about the file.")
        self.notices.dismiss.clicked.connect(lambda: self.tell("", "note"))
        self.addWidget(self.hint, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.note)
        self._level: Level = "note"
        self.notice, self._problem, self._until = "", "", 0.0

    def tell(self, text: str, level: Level) -> None:
        """Show a notice in place of the last."""
        self._level, self._until = level, time.monotonic() + SECONDS_SHOWN[level]
        self.notice = in_own_terms(text)

    def poll(self, work: Work | None, opening: bool) -> None:
        if work and work.problem != self._problem:
            self._problem = work.problem
            if work.problem:
                self.tell(f"Measuring has stopped: {work.problem}", "error")
        self.notices.say(self.notice if time.monotonic() < self._until else "", self._level)
        doing = ("Opening", 0.0) if opening else work.progress() if work else None
        self.progress.setVisible(doing is not None)
        if doing:
            self.progress.setFormat(f"{doing[0]}  %p %")
            self.progress.setValue(int(100 * doing[1]))
        colours = theme()
        self.hint.say(HINT if work else "", colours.dim)
        self.note.say(_SHORT_NOTE if work else "", colours.dim)
