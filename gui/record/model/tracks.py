"""Each channel's reports over the whole record, and the curves that are drawn from them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowblocks.core.chunks import UNCERTAINTIES, Event, Phasors
from flowblocks.core.status import Status
from flowblocks.dsp.arrays import Bools, Floats

from ...live.probes import VAGUEST_ANGLE
from ...plot.pyramid import Pyramid, Series
from .record import ViewedRecord

REPORT = np.dtype(
    [
        ("phasor", np.complex128),
        ("frequency", np.float64),
        ("rocof", np.float64),
        *((name, np.float32) for name in UNCERTAINTIES),
        ("status", np.uint8),
    ]
)
_ROWS_A_BIN = 8


class Measured(NamedTuple):
    """One quantity of some reports."""

    value: Floats
    uncertainty: Floats
    good: Bools


def blank_reports(count: int) -> np.ndarray:
    """Reports with no numbers."""
    return np.full(count, np.array((*[math.nan] * len(REPORT.descr[:-1]), Status.GAP), REPORT))


def reports_of(phasors: Phasors, place: int) -> np.ndarray:
    """One channel's reports, as an array of `REPORT`."""
    columns = [getattr(phasors, name)[:, place] for name in REPORT.names or ()]
    return np.asarray(np.rec.fromarrays(columns, dtype=REPORT))


def rms(reports: np.ndarray) -> Measured:
    """Of the fundamental. That of a dead channel is 0, within its uncertainty."""
    status, uncertainty = reports["status"], reports["phasor_uncertainty"]
    dead = (status == Status.NO_SIGNAL.value) & np.isfinite(uncertainty)
    return Measured(np.where(dead, 0, np.abs(reports["phasor"])), uncertainty, status == 0)


def frequency(reports: np.ndarray) -> Measured:
    return Measured(reports["frequency"], reports["frequency_uncertainty"], reports["status"] == 0)


def angle(reports: np.ndarray, reference: np.ndarray | None = None) -> Measured:
    """In degrees from a reference channel's, or with none from the nominal cosine."""
    with np.errstate(all="ignore"):
        phasor, good = reports["phasor"], reports["status"] == 0
        spread = reports["phasor_uncertainty"] / np.abs(phasor)
        if reference is not None:
            phasor, good = phasor * reference["phasor"].conj(), good & (reference["status"] == 0)
            spread = np.hypot(spread, reference["phasor_uncertainty"] / np.abs(reference["phasor"]))
    degrees = np.where((spread > VAGUEST_ANGLE) | (phasor == 0), np.nan, np.angle(phasor, True))
    return Measured(degrees, np.degrees(spread), good)


class PhasorTrack:
    """One thread adds to it while others read the rows before `filled`."""

    def __init__(self, record: ViewedRecord) -> None:
        self.origin, self.rate = -record.lead, record.reporting_rate
        self.reports = blank_reports(math.ceil((record.whole.end - self.origin) * self.rate) + 1)
        self.steps: list[Event] = []
        self.reported = range(0)
        """The rows that hold reports. No window fits about those at the record's ends."""
        self.finished = False

    @property
    def filled(self) -> int:
        """The rows before this will not change."""
        return len(self.reports) if self.finished else self.reported.stop

    def reaches(self, time: float) -> bool:
        """Whether all the reports up to this time have come."""
        return self.filled > (time - self.origin) * self.rate

    def time_of(self, rows: np.ndarray) -> Floats:
        return np.asarray(self.origin + rows / self.rate)

    def add(self, phasors: Phasors, place: int, name: str) -> None:
        """Take in the next reports of the channel with this place and name."""
        rows = np.round((phasors.time - self.origin) * self.rate).astype(int)
        self.reports[rows] = reports_of(phasors, place)
        self.steps += [step for step in phasors.events if step.channel == name]
        self.reported = range(self.reported.start if self.reported else rows[0], rows[-1] + 1)


class TrackCurve:
    """A quantity of one or two tracks, as four series that grow with them."""

    def __init__(self, tracks: list[PhasorTrack], quantity: Callable[..., Measured]) -> None:
        self._tracks, self._quantity, self._filled = tracks, quantity, 0
        length = len(tracks[0].reports)
        self._values = np.full((length, 4), np.nan)
        self._extremes = Pyramid.holding(length, 4, _ROWS_A_BIN)
        self.every, self.good, self.flagged, self.uncertainty = map(self._series, range(4))

    def _series(self, column: int) -> Series:
        track, values = self._tracks[0], self._values[:, column]
        return Series(
            track.origin, track.rate, len(values), lambda a, b: values[a:b], self._extremes, column
        )

    def catch_up(self) -> None:
        """Take in the reports that have come since the last call."""
        rows = slice(self._filled, min(track.filled for track in self._tracks))
        if rows.stop > rows.start:
            value, uncertainty, good = self._quantity(*(t.reports[rows] for t in self._tracks))
            parts = np.where(good, value, np.nan), np.where(good, np.nan, value)
            self._values[rows] = np.column_stack([value, *parts, uncertainty])
            self._extremes.add(rows.start, self._values[rows])
            self._filled = rows.stop
