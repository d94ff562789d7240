"""What all the views share."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from PyQt5.QtWidgets import QAbstractButton, QHBoxLayout, QWidget

from flowblocks.core.status import status_text

from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..theme import theme
from ..widgets import Choice, in_sight, packed
from .plot import Plot

Row = Sequence[object]

_NO_PHASORS = "No block in the run gives phasors."


class View(QWidget):
    """Write `draw`; and `rows`, unless the view is made of plots."""

    title: ClassVar[str]
    every: ClassVar[int] = 1
    """Frames from one drawing to the next: digits must stay long enough to be read."""

    def __init__(self, *parts: QWidget) -> None:
        super().__init__()
        self.controls: list[Choice | QAbstractButton] = []
        """They go in the dock's title bar."""
        self.plots = [part for part in parts if isinstance(part, Plot)]
        packed(QHBoxLayout(self), *parts, spacing=0)
        self._drawn: object = None
        self._arrivals: object = None

    def poll(self, scene: Scene, frame: int) -> None:
        """Draw, if in sight and anything has changed."""
        if not in_sight(self):
            self.keep_up(scene)
            return
        state = (
            (scene.runs, scene.held, scene.waiting, scene.channel, scene.reference),
            (scene.signal, scene.phasors, scene.readings, scene.frames),
            [probe.stale for probe in scene.probes.values()],
            [c.value if isinstance(c, Choice) else c.isChecked() for c in self.controls],
            [plot.zoomed for plot in self.plots],
            (theme(), self.size()),
        )
        arrivals = [probe.arrived for probe in scene.probes.values()]
        if state != self._drawn or (arrivals != self._arrivals and frame % self.every == 0):
            self._drawn, self._arrivals = state, arrivals
            self.draw(scene)

    def reset_plots(self) -> None:
        """Undo zooms and cursors."""
        for plot in self.plots:
            plot.reset()

    def keep_up(self, scene: Scene) -> None:
        """Called instead of `draw` while out of sight, for a view that remembers."""

    def draw(self, scene: Scene) -> None:
        """Show the scene."""
        raise NotImplementedError

    def rows(self) -> Iterator[Row]:
        """What is shown, as a table under a heading."""
        yield "trace", "x", "x_unit", "y", "y_unit"
        for picture in (plot.picture for plot in self.plots):
            for trace in picture.traces:
                for x, y in zip(trace.x.tolist(), trace.y.tolist(), strict=True):
                    yield trace.name, x, picture.x_label, y, picture.y_label


def no_phasors(scene: Scene) -> str:
    """Why a view of phasors is empty."""
    return nothing_yet(scene) if scene.phasors else lacking(scene, _NO_PHASORS)


def lacking(scene: Scene, text: str) -> str:
    """What the run lacks for a view; but before any run, nothing is known to be lacking."""
    return text if scene.graph.blocks else nothing_yet(scene)


def nothing_yet(scene: Scene) -> str:
    """Why a view is empty though the flow has what it shows."""
    return scene.waiting or ("Nothing has been measured." if scene.held else "Waiting for data.")


def flag_of(scene: Scene, probe: ReportProbe, channel: int) -> str:
    """What is wrong with a channel's newest report; empty if nothing is."""
    status = int(probe.latest.status[-1, channel])
    return ", ".join(filter(None, [scene.staleness(probe), status_text(status) if status else ""]))


def angles(phasors: np.ndarray, reference: int | None) -> np.ndarray:
    """In degrees from a reference channel's; NaN where that has none."""
    turn = 1 if reference is None else phasors[reference].conj() or np.nan
    return np.asarray(np.angle(phasors * turn, deg=True))
