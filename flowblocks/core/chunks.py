"""The stream types: typed records holding many items of all channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

UNCERTAINTIES = ("phasor_uncertainty", "frequency_uncertainty", "rocof_uncertainty")
UNUSED_SLOT = {
    "component_frequency": np.nan,
    "component_phasor": complex(np.nan, np.nan),
    "component_order": 0,
}
_LEFT_OUT: Any = None
"""The default of a field that `__post_init__` fills in."""


class Event(NamedTuple):
    """One that lasts is given twice: once it has begun, with no duration, and once it is over."""

    time: float
    """Its start, in seconds since the source's first sample."""
    channel: str
    """The channel's name; empty for what concerns a whole record."""
    kind: str
    """`step`, `dip`, `swell`, `interruption`, `rapid_change` or `alarm`. A record also has
    `trigger`, `gap`, `status` and `excursion`."""
    duration: float = 0.0
    """Seconds; NaN while it is under way."""
    extreme: float = math.nan
    """The lowest or highest RMS, or the worst value during an alarm."""
    cause: str = ""
    """The condition that raised an alarm."""
    report: int = 0
    """Number of the report that carries it."""
    size: float = math.nan
    """A step's or a rapid change's difference in RMS, in the channel's unit."""
    angle: float = math.nan
    """A step's change of phase, in degrees; NaN for a step to or from nothing."""
    cut_short: bool = False
    """Whether its start or end was not seen, so that it lasted at least `duration`."""
    text: str = ""
    """How a list words it, where the kind alone says too little."""

    @property
    def ended(self) -> bool:
        return not math.isnan(self.duration)


def lead_of(utc_ns: int | None, period: float = 1) -> float:
    """Seconds to time zero from the last multiple of `period` in UTC; 0 if there is no UTC."""
    return (utc_ns or 0) % round(period * 10**9) / 1e9


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.setflags(write=False)
    return view


@dataclass(frozen=True, eq=False, kw_only=True)
class Chunk:
    """Consecutive items of a stream. Every array field has one row an item.

    Chunks are shared among the blocks that a wire feeds, so nobody writes into one: see
    `read_only`.
    """

    start: int
    """Number of the first item."""
    utc_ns: int | None = None
    """UTC of time zero, in nanoseconds since 1970, if known.

    It changes only in a gap, and only by whole seconds, when the computer's clock is set.
    """

    def _arrays(self) -> dict[str, NDArray[Any]]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def __len__(self) -> int:
        return len(next(iter(self._arrays().values())))

    @property
    def end(self) -> int:
        """Number of the item after the last."""
        return self.start + len(self)

    def __getitem__(self, rows: slice) -> Self:
        cut: dict[str, Any] = {name: array[rows] for name, array in self._arrays().items()}
        return replace(self, start=self.start + rows.indices(len(self))[0], **cut)

    def read_only(self) -> Self:
        """The same items in views that refuse writing."""
        return self._with_arrays(_read_only)

    def writable(self) -> Self:
        """The same items, with copies of the arrays that refuse writing."""
        return self._with_arrays(lambda array: array if array.flags.writeable else array.copy("K"))

    def _with_arrays(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        twin = object.__new__(type(self))  # Several times quicker than `replace`.
        held = vars(twin)
        for name, value in vars(self).items():
            held[name] = change(value) if isinstance(value, np.ndarray) else value
        return twin

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        """Successive chunks as one. An optional array that some lack counts as zeros there."""
        if len(chunks) == 1:
            return chunks[0]
        held = [chunk._arrays() for chunk in chunks]
        models = {name: array for arrays in held for name, array in arrays.items()}
        joined: dict[str, Any] = {
            name: np.concatenate(
                [
                    arrays[name]
                    if name in arrays
                    else np.zeros((len(chunk), *model.shape[1:]), model.dtype)
                    for chunk, arrays in zip(chunks, held, strict=True)
                ]
            )
            for name, model in models.items()
        }
        return replace(chunks[0], **joined)


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples(Chunk):
    """A waveform. A missing sample is NaN; the runtime fills a jump in `start` with NaN too."""

    values: NDArray[np.float64]
    """(samples, channels)"""
    marks: NDArray[np.uint8] | None = None
    """(samples, channels) of `Mark` bits, or None where nothing is marked."""

    def __len__(self) -> int:
        return len(self.values)

    def every_mark(self) -> NDArray[np.uint8]:
        """`marks`, with zeros where there are none."""
        return np.zeros(self.values.shape, np.uint8) if self.marks is None else self.marks

    def marked(self, marks: "int | NDArray[np.uint8]") -> "Samples":
        """With these marks as well: one for every sample, or (samples, channels)."""
        return replace(self, marks=self.every_mark() | np.asarray(marks, np.uint8))

    def with_values(self, values: NDArray[np.float64]) -> "Samples":
        """Other values for the same instants, with time and marks carried over.

        If the number of channels changes, each new one takes the marks of all the old.
        """
        if len(values) != len(self.values):
            raise ValueError(f"with_values takes {len(self)} rows, one a sample, not {len(values)}")
        marks = self.marks
        if marks is not None and marks.shape != values.shape:
            marks = np.bitwise_or.reduce(marks, axis=1, keepdims=True).repeat(values.shape[-1], 1)
        return Samples(start=self.start, utc_ns=self.utc_ns, values=values, marks=marks)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reports(Chunk):
    """Whatever comes once a reporting instant. Item k lies k / reporting_rate after the UTC
    second in which the source began, or after its first sample if it has no UTC."""

    time: NDArray[np.float64]
    """(reports,) seconds since the source's first sample."""
    status: NDArray[np.uint8]
    """(reports, channels) of `Status` bits."""
    synchronised: NDArray[np.bool_]
    """(reports,) whether time was locked to UTC."""
    events: tuple[Event, ...] = ()
    """Those that became known with these reports, in the order of their `report`."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> Self:
        part = super().__getitem__(rows)
        if not self.events:
            return part
        kept = tuple(event for event in self.events if part.start <= event.report < part.end)
        return replace(part, events=kept)

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        events = tuple(event for chunk in chunks for event in chunk.events)
        return replace(super().join(chunks), events=events) if events else super().join(chunks)

    @property
    def valid(self) -> NDArray[np.bool_]:
        """(reports, channels) whether nothing is flagged."""
        return np.asarray(self.status == 0)

    def stamp(self) -> dict[str, Any]:
        """The timing fields, to pass on to a record about the same instants."""
        names = ("start", "utc_ns", "time", "synchronised")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False, kw_only=True)
class Frames(Reports):
    """One window of samples, or its projection, about each reporting instant."""

    values: NDArray[np.float64]
    """(reports, channels, length). A window with any sample missing is flagged `GAP`."""
    offset: NDArray[np.float64]
    """(reports,) seconds from the window's middle sample to the instant."""
    turns: NDArray[np.float64]
    """(reports,) phase of the nominal reference cosine at the instant, from 0 to 1."""
    level: NDArray[np.float64]
    """(reports, channels) RMS of the window about its mean."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Phasors(Reports):
    """Measurements. Arrays are (reports, channels), with a last axis of slots where stated.

    Only `phasor` must be given. A number that is left out is NaN, and components left out are none.
    """

    phasor: NDArray[np.complex128]
    """Complex RMS, referred to a cosine at the nominal frequency."""
    frequency: NDArray[np.float64] = _LEFT_OUT
    rocof: NDArray[np.float64] = _LEFT_OUT
    dc: NDArray[np.float64] = _LEFT_OUT
    residual: NDArray[np.float64] = _LEFT_OUT
    """RMS that the estimator's model left unexplained; NaN if it has no model."""
    component_frequency: NDArray[np.float64] = _LEFT_OUT
    """Slots for every tone but the fundamental; NaN in an unused one."""
    component_phasor: NDArray[np.complex128] = _LEFT_OUT
    """Harmonic h is referred to h times the nominal frequency; a free tone has its own phase at
    the instant."""
    component_order: NDArray[np.int64] = _LEFT_OUT
    """Harmonic order, or 0 for a free tone."""
    phasor_uncertainty: NDArray[np.float64] = _LEFT_OUT
    """Standard uncertainty: the RMS of the complex error, in the channel's unit. The errors of the
    clock and the transducer are not in it. All three are NaN where a method cannot say."""
    frequency_uncertainty: NDArray[np.float64] = _LEFT_OUT
    rocof_uncertainty: NDArray[np.float64] = _LEFT_OUT

    def __post_init__(self) -> None:
        held, shape = vars(self), self.phasor.shape
        for name in ("frequency", "rocof", "dc", "residual", *UNCERTAINTIES):
            if held[name] is None:
                held[name] = np.full(shape, np.nan)
            elif held[name].shape != shape:
                raise ValueError(
                    f"{name} has shape {held[name].shape}, not {shape} as phasor has; give it "
                    "that shape, or None if it is not known"
                )
        slots = 0 if self.component_frequency is None else self.component_frequency.shape[-1]
        for name, unused in UNUSED_SLOT.items():
            if held[name] is None:
                held[name] = np.full((*shape, slots), unused)


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings(Reports):
    """Derived real numbers, such as power or distortion, named by `Stream.quantities`."""

    values: NDArray[np.float64]
    """(reports, channels, quantities)"""


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(Readings):
    """The readings of a block that watches for events, which some inputs insist on."""

    under_way: tuple[Event, ...] = ()
    """What has not ended by the last report, as it would be logged if it were cut short there."""

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        return replace(super().join(chunks), under_way=chunks[-1].under_way)
