"""Everything that is measured at a cursor, from windows centred on that very sample."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flowblocks.analysis.planner import FEWEST_CYCLES
from flowblocks.core.chunks import Phasors
from flowblocks.core.status import Status
from flowblocks.dsp.arrays import Floats

from ...live.probes import gapless_middle
from .record import MeasuredCircuit, ViewedRecord
from .tracks import blank_reports, reports_of

_PREFILTER_SECONDS = 0.004
_SHORTEST_REACH = 20
"""Samples either side: at slow rates the estimator lengthens its window."""
_LONGEST_COMB = 100_000


class HarmonicSizes(NamedTuple):
    """RMS by order, where order 0 is DC, and the RMS of what they leave unexplained."""

    sizes: Floats
    rest: float


@dataclass(frozen=True, eq=False)
class Instant:
    """Its dictionaries go by the channel's number."""

    sample: int
    values: dict[int, float]
    reports: dict[int, np.ndarray] = field(default_factory=dict)
    """One `REPORT` each."""
    cycles: float = math.nan
    """The shortest window that was used."""
    analysed: int | None = None
    """The channel that `harmonics` are of."""
    harmonics: HarmonicSizes | None = None
    measured: bool = False

    def report(self, channel: int) -> np.ndarray:
        """Blank for a channel that was not measured."""
        return self.reports.get(channel, blank_reports(1))


def sampled(record: ViewedRecord, sample: int, channels: Sequence[int]) -> Instant:
    """The samples alone, which take no time."""
    values = record.waveforms.read(sample, sample + 1, channels).values[0]
    return Instant(sample, dict(zip(channels, values.tolist(), strict=True)))


def measured(
    record: ViewedRecord, sample: int, channels: Sequence[int], analysed: int | None
) -> Instant:
    """With phasors, and the harmonics of the channel `analysed`."""
    reports: dict[int, np.ndarray] = {}
    windows = []
    for circuit in record.circuits(channels):
        if best := _best_window(record, circuit, sample):
            windows.append(best[0])
            reports |= best[1]
    cycles, harmonics = min(windows, default=math.nan), None
    if (
        analysed is not None
        and analysed in reports
        and math.isfinite(hertz := reports[analysed]["frequency"][0])
    ):
        harmonics = _harmonics(record, sample, analysed, hertz, cycles)
    values = sampled(record, sample, channels).values
    return Instant(sample, values, reports, cycles, analysed, harmonics, measured=True)


def _best_window(
    record: ViewedRecord, circuit: MeasuredCircuit, sample: int
) -> tuple[float, dict[int, np.ndarray]] | None:
    """Near a gap or an end, a shorter window may fit where the usual one does not."""
    best = None
    shorter = record.settings.estimator == "gridless" and record.cycles > FEWEST_CYCLES
    for cycles in [record.cycles, *[FEWEST_CYCLES] * shorter]:
        if reports := _reports(record, circuit, sample, cycles):
            best = cycles, reports
            cut = Status.GAP | Status.SHORT_WINDOW
            if not all(report["status"][0] & cut.value for report in reports.values()):
                break
    return best


def _reports(
    record: ViewedRecord, circuit: MeasuredCircuit, sample: int, cycles: float
) -> dict[int, np.ndarray]:
    from .measuring import measure  # The blocks load only once the waveform shows.

    time = sample / record.rate
    seconds = cycles / 2 / record.nominal + _PREFILTER_SECONDS
    reach = max(_SHORTEST_REACH, math.ceil(seconds * record.rate))
    first = max(0, min(sample - reach, record.length - 2 * reach - 1))
    learning = min(first, round(record.learning_seconds * record.rate))
    end, chunks = first + 2 * reach + 1, list[Phasors]()
    excerpt = record.waveforms.read(first - learning, end, circuit.channels, marked=True)
    # Reports fall on the UTC second, so the excerpt is stamped to have one at the cursor.
    measure(
        record,
        circuit,
        [excerpt],
        chunks.append,
        utc_ns=-round(time * 1e9) % 10**9,
        reporting_rate=record.nominal,
        cycles=cycles,
    )
    rows = (chunk[row : row + 1] for chunk in chunks for row in range(len(chunk)))
    if (found := next((row for row in rows if abs(row.time[0] - time) < 1e-8), None)) is None:
        return {}
    reports = {number: reports_of(found, place) for place, number in enumerate(circuit.channels)}
    for report in reports.values():  # Back to the record's own nominal cosine.
        report["phasor"] *= cmath.exp(-1j * math.tau * record.nominal * (time + record.lead))
    return reports


def _harmonics(
    record: ViewedRecord, sample: int, channel: int, hertz: float, cycles: float
) -> HarmonicSizes | None:
    from flowblocks.dsp.power.comb import fit_comb, orders_within  # It loads numba.

    period = record.rate / hertz
    reach = min(math.ceil(cycles * period / 2), sample, record.length - 1 - sample)
    values = gapless_middle(
        record.waveforms.read(sample - reach, sample + reach + 1, [channel]).values[:, 0]
    )
    if not 1.5 * period < len(values) <= _LONGEST_COMB:
        return None
    orders = orders_within(period, len(values))
    comb = fit_comb(np.ascontiguousarray(values[None]), np.ones(len(values)), period, orders)
    gains = record.channels[channel].gain_at(hertz * np.arange(1.0, orders + 1))
    return HarmonicSizes(np.abs(comb.tones[0] / np.append(1, gains)), float(comb.residual[0]))
