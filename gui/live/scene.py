"""What the views look at: the probes of a run or of a record, and the choice among them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flowblocks.core.chunks import Chunk, Frames, Phasors, Readings, Reports, Samples
from flowblocks.core.graph import Graph

from ..theme import theme
from ..wording import record_time, utc_time
from .lineage import estimators, fitted_signals, gives, giving, of_type, received, upstream
from .probes import Probe, ReportProbe, SampleProbe

_LONGEST_WAIT = 2.0
"""Seconds by which a stream may lag before the views go on without it."""
_KINDS: dict[str, type[Chunk]] = {"signal": Samples, "phasors": Phasors, "readings": Readings}


class Scene:
    """Blocks and channels are chosen by name, so that a choice outlasts a restart."""

    still = False
    """Whether it is one instant of a record, which has no past to average or to trigger on."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.probes: dict[str, Probe] = {}
        self.runs = 0
        """Counts the runs, so that a view can tell when to forget."""
        self.held = "stopped"
        """Why nothing moves, such as `paused`; empty while running."""
        self.waiting = ""
        """What holds the run up, such as compiling."""
        self.signal = self.phasors = self.readings = self.frames = ""
        self.selected = ""
        """The block that is selected in the editor."""
        self.instant = 0.0
        """The time that every view describes, in seconds since the first sample."""
        self.utc_ns: int | None = None
        """UTC of that first sample, if known."""
        self.pinned = math.inf
        """The time at which the views are held, once the run has come that far."""
        self.channel = ""
        self.reference: str | None = ""
        """The channel that angles count from: a default if empty, the nominal cosine if None."""
        self._awaited: Mapping[str, Any] = {}
        """Choices that were made before there was a run to make them in."""

    def begin(self, graph: Graph) -> None:
        """Turn to a new run, with a default for each choice that it does not have."""
        self.graph, self.probes, self.frames = graph, {}, ""
        self.runs += 1
        self.choose(self._awaited)

    def _usual(self) -> dict[str, str]:
        graph, measuring = self.graph, estimators(self.graph)
        inputs = fitted_signals(graph, measuring[0]) if measuring else []
        first = {"signal": inputs, "phasors": measuring, "readings": []}
        blocks = {
            name: [*first[name], *giving(graph, kind), ""][0] for name, kind in _KINDS.items()
        }
        return blocks | {"channel": "", "reference": ""}

    def choices(self) -> dict[str, str | None]:
        """Those that are not the usual ones."""
        chosen = {name: self._awaited.get(name, getattr(self, name)) for name in self._usual()}
        return {
            name: chosen[name] for name, usual in self._usual().items() if chosen[name] != usual
        }

    def choose(self, choices: Mapping[str, Any]) -> None:
        """Take what `choices` gave. A block that the run lacks gives way to the usual one."""
        self._awaited = {} if self.graph.blocks else choices
        for name, usual in self._usual().items():
            chosen = choices.get(name, getattr(self, name))
            valid = isinstance(chosen, str) or (name, chosen) == ("reference", None)
            if valid and name in _KINDS:
                valid = gives(self.graph, chosen, _KINDS[name])
            setattr(self, name, chosen if valid else usual)

    def settle_instant(self) -> None:
        """Take the newest instant for which all the phasors shown have a report."""
        samples, shown = self.samples(), list(self.compared().values())
        if shown and not (samples and self._outruns(samples, shown[0])):
            self.utc_ns = shown[0].utc_ns
            newest = {probe: probe.newest + self.ahead(probe) for probe in shown}
            abreast = [p for p in shown if abs(newest[p] - newest[shown[0]]) < _LONGEST_WAIT]
            slowest = min(abreast, key=lambda probe: probe.stream.framed.reporting_rate)
            # The report of the slowest that is nearest to this is one that the others have too.
            margin = 0.49 / slowest.stream.framed.reporting_rate
            self.instant = min(self.pinned, *(newest[probe] - margin for probe in abreast))
            self.instant = float(self.report(slowest).time[0]) + self.ahead(slowest)
        elif probe := samples or self.reports(self.readings):
            self.utc_ns, self.instant = probe.utc_ns, min(self.pinned, probe.newest)

    def _outruns(self, samples: SampleProbe, phasors: ReportProbe) -> bool:
        """Whether the waveform has gone on long after the phasors stopped."""
        due = phasors.stream.latency + 1 / phasors.stream.framed.reporting_rate
        if self.phasors in received(self.graph):
            return phasors.stale and not samples.stale and not self.held
        return samples.newest - phasors.newest > due + _LONGEST_WAIT

    def ahead(self, probe: Probe) -> float:
        """What to add to a probe's times to make them the scene's: sources begin apart."""
        if probe.utc_ns is None or self.utc_ns is None:
            return 0.0
        return (probe.utc_ns - self.utc_ns) / 1e9

    def report(self, probe: ReportProbe) -> Reports:
        """A probe's one report that is nearest to the instant."""
        return probe.nearest(self.instant - self.ahead(probe))

    def compared(self) -> dict[str, ReportProbe]:
        """The chosen phasors, and beside our own those that come from another instrument."""
        others, ours = received(self.graph), estimators(self.graph)
        beside = others if self.phasors in ours else []
        beside = ours[:1] + others if self.phasors in others else beside
        return {name: probe for name in (self.phasors, *beside) if (probe := self.reports(name))}

    @property
    def played(self) -> bool:
        """Whether what is shown comes from a recording."""
        source = self.graph.blocks.get(self.source())
        return source is not None and source.type_name == "file_source"

    def forget_choices(self) -> None:
        """For another flow."""
        self.signal = self.phasors = self.readings = self.channel = self.reference = ""
        self._awaited = {}

    def look_at(self, name: str) -> None:
        """Show what leaves a block, in the views that suit it."""
        self.frames = name if gives(self.graph, name, Frames) else ""
        for choice, kind in _KINDS.items():
            if gives(self.graph, name, kind):
                setattr(self, choice, name)

    def samples(self, name: str | None = None) -> SampleProbe | None:
        """A block's waveform, by default the chosen one, once some has come."""
        probe = self.probes.get(self.signal if name is None else name)
        return probe if isinstance(probe, SampleProbe) else None

    def reports(self, name: str) -> ReportProbe | None:
        """A block's reports, once one has come."""
        probe = self.probes.get(name)
        return probe if isinstance(probe, ReportProbe) else None

    def source(self) -> str:
        """The source of the chosen waveform, or with none that of the chosen phasors."""
        shown = self.signal or self.phasors
        return [shown, *upstream(self.graph, shown)][-1] if shown else ""

    def fit(self) -> ReportProbe | None:
        """The reports whose model describes the chosen waveform, if any do."""
        found = [e for e in estimators(self.graph) if self.signal in fitted_signals(self.graph, e)]
        return self.reports(self.phasors if self.phasors in found else next(iter(found), ""))

    def harmonics(self) -> tuple[str, bool]:
        """The block whose harmonics are shown, and whether it measures every order."""
        found = of_type(self.graph, "harmonics")
        return (self.phasors if self.phasors in found or not found else found[0]), bool(found)

    def channel_in(self, probe: Probe) -> int:
        """The chosen channel's number in a stream, or else its main one's."""
        return probe.names.index(self.channel) if self.channel in probe.names else probe.main

    def reference_in(self, probe: Probe) -> int | None:
        """The reference channel's number. A lone channel is by default no reference to itself."""
        if self.reference in probe.names:
            return probe.names.index(self.reference)
        return None if self.reference is None or len(probe.names) == 1 else probe.main

    def staleness(self, probe: Probe) -> str:
        """Why a probe's values are not of this moment; empty if they are."""
        return self.held or ("stale" if probe.stale else "")

    def remark(self, probe: Probe, channel: int) -> str:
        """The same for one of its channels."""
        return self.staleness(probe)

    def colour(self, channel: int) -> str:
        """Of the channel with this place in the read-outs."""
        return theme().trace(channel)

    def lack(self, chosen: object, text: str) -> str:
        """Why a view is empty: `text` if the run has no block to choose for it."""
        if self.graph.blocks and not chosen:
            return text
        return self.waiting or ("Nothing has been measured." if self.held else "Waiting for data.")

    def moment(self, time: float, utc_ns: int | None, exact: bool) -> list[str]:
        """An instant in words, and its UTC if that is known. While it moves, a tenth is enough."""
        shown, decimals = (time, 3) if exact else (tenth(time), 1)
        utc = utc_time(utc_ns, time, decimals) if utc_ns else ""
        return [f"at {record_time(shown, decimals)}", utc]

    @property
    def title(self) -> str:
        return self.graph.title

    def files(self) -> list[Path]:
        """Those that an export must not replace."""
        blocks = self.graph.blocks.values()
        used = [getattr(b, name) for b in blocks for name in b.path_parameters("read", "write")]
        return list(filter(None, [*used, self.graph.file]))


def tenth(seconds: float) -> float:
    """The tenth of a second in which a time lies."""
    return math.floor(seconds * 10 + 1e-6) / 10
