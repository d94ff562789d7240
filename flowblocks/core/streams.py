"""What a wire carries, as known before any data moves."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.circuits import (
    ChannelFacts,
    CircuitGroup,
    Kind,
    PhaseSet,
    Role,
    find_circuits,
    find_roles,
)

_SAME_INSTANT = 1e-9
Response = Callable[[NDArray[np.float64]], NDArray[Any]]
"""Complex gain at each of an array of frequencies in Hz."""


def nearest_nominal(frequency: float, preferred: int | None = None) -> int:
    """Both grids are tested at 55 Hz, which counts as 50 unless 60 is preferred."""
    return 60 if frequency > (54.5 if preferred == 60 else 55.5) else 50


@dataclass(frozen=True)
class Wiring:
    """Where an analog channel was measured. What the file leaves out is empty."""

    phase: str = ""
    circuit: str = ""
    primary: float = 1.0
    secondary: float = 1.0
    """The transformer's ratio is `primary` to `secondary`."""
    side: str = ""
    """`primary` or `secondary`: that of the values as they are read."""


@dataclass(frozen=True, eq=False)
class StatusChannel:
    """A contact or a relay's flag, held as the times at which it changes."""

    name: str
    initial: bool
    changes: NDArray[np.float64]
    """The time of each sample that differs from the one before."""
    phase: str = ""
    circuit: str = ""
    normal: bool = False
    """Its state while the plant is in service."""

    def at(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Its state at each of these times."""
        passed = np.searchsorted(self.changes, times + _SAME_INSTANT, "right")
        return np.asarray(passed % 2 != self.initial)


@dataclass(frozen=True, eq=False)
class Provenance:
    """It travels beside the stream, so that a writer can keep it."""

    station: str = ""
    device: str = ""
    trigger: float | None = None
    wiring: Mapping[str, Wiring] = field(default_factory=dict)
    """By the channel's name."""
    status_channels: Callable[[], tuple[StatusChannel, ...]] = tuple
    """The first call reads them from the file."""

    def renamed(self, names: Mapping[str, str]) -> "Provenance":
        """For these channels alone, each under its new name."""
        kept = {new: self.wiring[old] for old, new in names.items() if old in self.wiring}
        return replace(self, wiring=kept)

    def rescaled(self) -> "Provenance":
        """For values that are no longer on a known side of their transformers."""
        wiring = {name: Wiring(each.phase, each.circuit) for name, each in self.wiring.items()}
        return replace(self, wiring=wiring)


@dataclass(frozen=True)
class Channel:
    """One measured quantity."""

    name: str
    unit: str = ""
    calibrated: bool = False
    waveform: bool = True
    """False for what is known to be something else, such as an angle: it reports `no_signal`."""
    responses: tuple[Response, ...] = ()
    """Linear distortions (droop, skew, coupling) that are still in the samples. Whoever measures
    a tone divides them out at that tone's own frequency."""
    role: Role = field(default=Role(), compare=False, repr=False)
    """What a source states or a stream has found. Read it as `kind`, `phase` and `circuit`."""
    corrected: bool = False
    """It has been through a calibration that knew no gain for it."""

    @property
    def kind(self) -> Kind:
        """`voltage`, `current` or empty."""
        return find_roles(_facts([self]))[0].kind

    @property
    def phase(self) -> str:
        """a, b or c; n for a neutral; ab, bc, ca, or the reverse, for line to line; or empty."""
        return find_roles(_facts([self]))[0].phase

    @property
    def circuit(self) -> str:
        """The bus or feeder, as the source or the name of a phase gives it."""
        return find_roles(_facts([self]))[0].circuit

    def gain_at(self, frequencies: NDArray[np.float64]) -> NDArray[np.complex128]:
        """All the responses together."""
        gain = np.ones(np.shape(frequencies), np.complex128)
        for response in self.responses:
            gain *= response(frequencies)
        return gain


def _facts(channels: Iterable[Channel]) -> tuple[ChannelFacts, ...]:
    return tuple(ChannelFacts(c.name, c.unit, c.waveform, c.role) for c in channels)


@dataclass(frozen=True, eq=False)
class Framing:
    """How a stream was cut into one window a report."""

    nominal: float
    reporting_rate: float
    length: int
    """Samples in a window; odd."""
    min_frequency: float
    max_frequency: float
    operator: NDArray[np.float64] | None = None
    """(measurements, length). If set, frames hold `operator @ window` instead of the window."""
    dictionary: Any = None
    """The atoms that a pursuit may choose from."""
    operator_seed: int | None = None
    """The seed from which any machine can make `operator` again."""
    off_centre: bool = False
    """Whether the instant lies after the window's middle, to shorten the latency."""


@dataclass(frozen=True)
class Quantity:
    """One column of a stream of `Readings`. With no unit, it is in that of its channel."""

    name: str
    unit: str = ""
    over_time: Literal["mean", "state", "total"] = field(default="mean", compare=False)
    """A state of 0 or 1 and a running total have no mean: their last value stands for a time."""
    watched: bool = field(default=False, compare=False)
    """Whether the readings come with the events that are found in it."""


@dataclass(frozen=True)
class Stream:
    """Rate, channels and timing of a wire. Derive one from another with `dataclasses.replace`.

    Sample `i` lies `i / sample_rate` seconds after the first sample of the source. A block with
    delay numbers its output so that this stays true, and adds the wait to `latency`.
    """

    sample_rate: float
    channels: tuple[Channel, ...]
    _: KW_ONLY
    nominal: int = 50
    """The grid's nominal frequency in Hz, 50 or 60. A source states or finds it."""
    nominal_assumed: bool = False
    """Nobody has stated `nominal`, and the source had seen no mains when it gave this stream."""
    latency: float = 0.0
    """Seconds of later signal that were needed to compute an item."""
    duration: float | None = None
    """Seconds that the wire will carry, if the source knows."""
    disciplined: bool = False
    """Time is steered to UTC, except where samples are marked `UNLOCKED`."""
    framing: Framing | None = None
    """Set from the `frame` block onwards."""
    quantities: tuple[Quantity, ...] = ()
    """What the last axis of `Readings.values` holds."""
    truth: Callable[[NDArray[np.float64], float], Any] | None = None
    """For scoring: a synthetic source's `phasor`, `frequency` and `rocof`, given times and the
    nominal frequency. Estimators are never shown it, and a block that alters values drops it."""
    provenance: Provenance | None = None
    """What a fault record says beside its waveforms, for a writer to keep."""
    chosen_latency: float = 0.0
    """The part of `latency` that the user's own filters add. No window is cut to make up for it."""

    def __post_init__(self) -> None:
        # Each channel keeps what its neighbours show it to be, for when it has lost them.
        pairs = zip(self.channels, find_roles(_facts(self.channels)), strict=True)
        channels = tuple(c if c.role == role else replace(c, role=role) for c, role in pairs)
        object.__setattr__(self, "channels", channels)

    @property
    def circuits(self) -> tuple[CircuitGroup, ...]:
        """Every channel, in groups that may each be measured at one frequency."""
        return find_circuits(_facts(self.channels))

    @property
    def phase_sets(self) -> tuple[PhaseSet, ...]:
        """Every channel, among its fellow phases or alone, in the order of their first columns."""
        sets = (each for circuit in self.circuits for each in circuit.sets)
        return tuple(sorted(sets, key=lambda each: min(each.channels)))

    def delayed(self, seconds: float, lost: float) -> "Stream":
        """After a block of the user's choice that waits so long, and gives `lost` seconds less."""
        return replace(
            self,
            latency=self.latency + seconds,
            chosen_latency=self.chosen_latency + seconds,
            duration=self.duration and max(0.0, self.duration - lost),
        )

    def beside(self, other: "Stream") -> "Stream":
        """With the timing of what waits for both streams."""
        both = self, other
        latency = max(each.latency for each in both)
        grid = other if self.nominal_assumed else self
        return replace(
            self,
            nominal=grid.nominal,
            nominal_assumed=grid.nominal_assumed,
            latency=latency,
            chosen_latency=latency - max(each.latency - each.chosen_latency for each in both),
            duration=min((each.duration for each in both if each.duration), default=None),
            disciplined=self.disciplined and other.disciplined,
            truth=None,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names."""
        return tuple(channel.name for channel in self.channels)

    @property
    def framed(self) -> Framing:
        """The framing of a stream of frames or reports."""
        if self.framing is None:
            raise TypeError("this stream carries samples, not frames or reports")
        return self.framing
