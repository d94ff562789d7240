"""One of each view of a running flow, with their settings as plain data."""

from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from flowblocks.core.graph import Graph

from ..live.scene import Scene
from .bode import BodeView
from .errors import ErrorsView
from .events import EventsView
from .harmonics import HarmonicsView
from .meters import MetersView, ReadingsView
from .phasors import PhasorView, ReadoutView
from .scope import ScopeView
from .spectrum import SpectrumView, WaterfallView
from .stages import StageView
from .trend import TrendView
from .view import View

_KINDS = (
    MetersView,
    ReadoutView,
    SpectrumView,
    WaterfallView,
    BodeView,
    PhasorView,
    ScopeView,
    TrendView,
    HarmonicsView,
    ErrorsView,
    ReadingsView,
    EventsView,
    StageView,
)
VIEW_KINDS = {kind.title: kind for kind in _KINDS}
_CHOICES = "shown"
"""The key for the choice of wires and channels, which the views share."""


class _Voice(QObject):
    told = pyqtSignal(str, str)


class Views(dict[str, View]):
    """By their titles."""

    def __init__(self, scene: Scene) -> None:
        super().__init__((kind.title, kind()) for kind in _KINDS)
        self._scene, self._voice = scene, _Voice()
        self.told = self._voice.told
        """Gives the level and the text of any view's message."""
        for view in self.values():
            view.scene = scene
            view.told.connect(self.told)

    def poll(self) -> None:
        """One frame."""
        for view in self.values():
            view.poll(self._scene)

    def settings(self) -> dict[str, dict[str, Any]]:
        """What the user has set, for the flow's key `views`."""
        found = {title.lower(): dict(view.settings) for title, view in self.items()}
        return {
            key: each for key, each in ({_CHOICES: self._scene.choices()} | found).items() if each
        }

    def restore(self, graph: Graph) -> None:
        """Turn to a newly opened flow, and to the settings that it holds."""
        self._scene.choose(graph.views.get(_CHOICES, {}))
        for title, view in self.items():
            view.restore(graph, graph.views.get(title.lower(), {}))
