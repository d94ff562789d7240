"""What the views look at: the probes of a run, and the user's choice among them."""

from flowblocks.core.chunks import Frames, Phasors, Readings, Samples
from flowblocks.core.graph import Graph

from .lineage import estimators, fitted_signals, gives, giving, upstream
from .probes import Probe, ReportProbe, SampleProbe


class Scene:
    """Blocks and channels are chosen by name, so that a choice outlasts a restart."""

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
        self.channel = ""
        self.reference: str | None = ""
        """The channel that angles count from: a default if empty, the nominal cosine if None."""

    def begin(self, graph: Graph) -> None:
        """Turn to a new run, with a default for each choice that it does not have."""
        self.graph, self.probes, self.frames = graph, {}, ""
        self.runs += 1
        measuring = estimators(graph)
        if not gives(graph, self.phasors, Phasors):
            self.phasors = next(iter(measuring + giving(graph, Phasors)), "")
        if not gives(graph, self.signal, Samples):
            inputs = fitted_signals(graph, measuring[0]) if measuring else []
            self.signal = next(iter(inputs + giving(graph, Samples)), "")
        if not gives(graph, self.readings, Readings):
            self.readings = next(iter(giving(graph, Readings)), "")

    def forget_choices(self) -> None:
        """For another flow."""
        self.signal = self.phasors = self.readings = self.channel = ""

    def look_at(self, name: str) -> None:
        """Show what leaves a block, in the views that suit it."""
        self.frames = name if gives(self.graph, name, Frames) else ""
        for choice, kind in (("signal", Samples), ("phasors", Phasors), ("readings", Readings)):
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
        """The source of the chosen waveform."""
        return [self.signal, *upstream(self.graph, self.signal)][-1] if self.signal else ""

    def fit(self) -> ReportProbe | None:
        """The reports whose model describes the chosen waveform, if any do."""
        found = [e for e in estimators(self.graph) if self.signal in fitted_signals(self.graph, e)]
        return self.reports(self.phasors if self.phasors in found else next(iter(found), ""))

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
