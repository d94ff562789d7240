"""Reads a report from a fitted model."""

import math

from flowblocks.dsp import least_squares as ls
from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless.fitting import gather
from flowblocks.dsp.gridless.lean import inner_kernel, lean_kernel
from flowblocks.dsp.gridless.model import (
    DECAY,
    FIRST_HARMONIC,
    FIRST_TONE,
    FUNDAMENTAL,
    OFFSET,
    SLOTS,
    TERM_PRICE,
    Model,
    Workspace,
)

SIGMAS = 2.5
MOST_VECTOR_ERROR = 0.01
MOST_FREQUENCY_ERROR = 0.3  # Hz
_ON_COMB = 0.15


@inner_kernel
def _variance(model: Model, work: Workspace, segment: int, time: float, slope: bool) -> float:
    """Of the fundamental's complex amplitude at a time, or of its slope, for unit noise."""
    line, total = work.small[0], 0.0
    for part in range(2):
        for row in range(model.atoms):
            line[row] = 0.0
        for column in range(segment + 1):
            power, derivative = 1.0, 0.0
            for k in range(model.terms[FUNDAMENTAL, column]):
                line[model.row[FUNDAMENTAL, column] + 2 * k + part] = derivative if slope else power
                power, derivative = power * time, (k + 1) * power
        ls.forward(work.factor, 0, model.atoms, line)
        total += ls.dot(line[: model.atoms], line)
    return total


@lean_kernel
def read(
    model: Model, work: Workspace, slot: int, segment: int, time: float
) -> tuple[complex, float, float]:
    """Phasor, frequency and ROCOF of a component after so many steps, at a scaled time."""
    series = work.series[: gather(model, work, slot, segment)]
    return ls.phasor_at(series, model.omega[slot], time, model.half_span)


@lean_kernel
def spreads(model: Model, work: Workspace, segment: int, time: float) -> tuple[float, float]:
    """Standard errors of the fundamental's RMS phasor, and of its slope in 1/s, in unit noise."""
    value = _variance(model, work, segment, time, False)
    slope = _variance(model, work, segment, time, True)
    return math.sqrt(value / 2), math.sqrt(slope / 2) / model.half_span


@lean_kernel
def is_precise(magnitude: float, spread: tuple[float, float], noise: float) -> bool:
    """Whether noise of this variance leaves phasor and frequency within their allowed errors."""
    allowed = magnitude / (SIGMAS * math.sqrt(noise))
    return (
        spread[0] < MOST_VECTOR_ERROR * allowed
        and spread[1] < math.sqrt(2) * math.tau * MOST_FREQUENCY_ERROR * allowed
    )


@inner_kernel
def _offset(model: Model, work: Workspace, segment: int, time: float) -> float:
    total = 0.0
    for column in range(segment + 1):
        if model.terms[OFFSET, column]:
            total += work.coefficients[model.row[OFFSET, column]]
        if model.terms[DECAY, column]:
            row = model.row[DECAY, column]
            since = time + 1.0 - 2.0 * max(model.start[column], 0) / (model.length - 1)
            level = work.coefficients[row] + since * work.coefficients[row + 1]
            total += level * math.exp(-model.omega[DECAY] * since)
    return total


@inner_kernel
def _stands_out(model: Model, phasor: complex) -> bool:
    energy = (phasor.real * phasor.real + phasor.imag * phasor.imag) * model.mass[0]
    return bool(energy > TERM_PRICE * model.overlap * (model.noise + model.pink))


@lean_kernel
def report(
    model: Model, work: Workspace, segment: int, offset: float, found: Estimates, row: int
) -> None:
    """Fill in a row for an instant that lies after so many steps, but for `doubtful`."""
    time = offset / model.half_span
    phasor, frequency, rocof = read(model, work, FUNDAMENTAL, segment, time)
    found.phasor[row], found.frequency[row], found.rocof[row] = phasor, frequency, rocof
    found.dc[row] = _offset(model, work, segment, time)
    found.residual[row] = math.sqrt(model.energy / model.freedom)
    carrier, used = math.tau * model.half_span * frequency, 0
    for slot in range(FIRST_TONE, SLOTS):
        terms = gather(model, work, slot, segment) if segment else model.terms[slot, 0]
        if not terms or used == found.component_order.shape[1]:
            continue
        phasor, hertz, _ = read(model, work, slot, segment, time)
        order = max(slot - FIRST_HARMONIC + 2, 0) if slot >= FIRST_HARMONIC else 0
        if slot == FIRST_HARMONIC and model.presumed and not _stands_out(model, phasor):
            continue
        if order and terms == 1:
            hertz = order * frequency
        elif abs(math.tau * model.half_span * hertz - order * carrier) > _ON_COMB * order:
            order = 0
        found.component_phasor[row, used], found.component_frequency[row, used] = phasor, hertz
        found.component_order[row, used] = order
        used += 1
