"""The live phasor diagram."""

import math
from collections.abc import Iterator

from ..live.measured import measurements
from ..live.probes import ReportProbe
from ..live.scene import Scene
from ..theme import theme
from ..wording import status_words
from .phasor_diagram import Arrow, PhasorDiagram
from .view import Row, View, exported_status, no_phasors

_MOST_ARROWS = 9


class PhasorView(View):
    title = "Phasors"

    def __init__(self) -> None:
        self.diagram = PhasorDiagram()
        super().__init__(self.diagram)
        self._rows: list[Row] = []

    @property
    def arrows(self) -> list[Arrow]:
        """Those that are drawn."""
        return self.diagram.arrows

    def draw(self, scene: Scene) -> None:
        probe, found = scene.reports(scene.phasors), measurements(scene)
        self._rows = []
        if not probe or not found:
            self.diagram.display([], [], "", "", absent=no_phasors(scene))
            return
        channels, report, reference = found
        origin = "nominal" if reference is None else probe.names[reference]
        arrows = []
        for each in channels:
            shown = each.name, each.values[0], each.unit, each.values[1]
            arrows.append(Arrow(*shown, status_words(each.status), each.uncertainties[0]))
            status = exported_status("", each.status)
            self._rows.append((*shown, status, origin, each.time, each.uncertainties[0]))
        unreferred = reference is not None and math.isnan(arrows[reference].phase_deg)
        flag = scene.staleness(probe) or ("no reference" if unreferred else "")
        drawn, note = list(range(len(arrows))), ""
        if len(probe.names) > _MOST_ARROWS:
            drawn = _circuit(probe, scene.channel_in(probe), reference)
            note = f"{len(drawn)} of {len(arrows)}"
        self.describes(report, note)
        colours, unit = [theme().trace(n) for n in drawn], channels[probe.main].unit
        self.diagram.display([arrows[n] for n in drawn], colours, origin, unit, flag)

    def rows(self) -> Iterator[Row]:
        yield *Arrow._fields[:-1], "reference", "time", "phasor_uncertainty"
        yield from self._rows


def _circuit(probe: ReportProbe, chosen: int, reference: int | None) -> list[int]:
    """Of a recorder's many channels, the three-phase groups of these two."""
    sets = (each for each in probe.stream.phase_sets if {chosen, reference} & {*each.members})
    return [n for each in sets for n in each.members if n < len(probe.names)]
