"""The live views that the window docks."""

from .errors import ErrorsView
from .events import EventsView
from .harmonics import HarmonicsView
from .phasors import PhasorView, ReadoutView
from .readings import ReadingsView
from .scope import WaveformView
from .spectrum import SpectrumView, WaterfallView
from .stages import StageView
from .trend import TrendView
from .view import View


def all_views() -> list[View]:
    """One of each."""
    return [
        ReadoutView(),
        SpectrumView(),
        WaterfallView(),
        PhasorView(),
        WaveformView(),
        TrendView(),
        HarmonicsView(),
        ErrorsView(),
        ReadingsView(),
        EventsView(),
        StageView(),
    ]
