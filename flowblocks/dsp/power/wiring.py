"""Symmetrical components, wattmeter elements, and what angles and DC show of the sensors.

By Fortescue, with a = exp(j 2π / 3), the positive sequence is (Va + a Vb + a² Vc) / 3, the negative
(Va + a² Vb + a Vc) / 3 and the zero sequence (Va + Vb + Vc) / 3. Phases lie along the last axis.

A current's lag is the angle of V I*, in degrees: 0 for a heater, up to 85 for an idle motor, -90
for a capacitor and 180 for export. A clamp on another phase adds 120° to it, or takes that away,
and a reversed clamp adds 180°. Loads differ, so no single lag proves anything. The evidence for a
mistake is that the lags are odd as they are, and ordinary once it is undone.

An ADC with one supply carries its signal on a bias, which keeps it from reaching zero: for a sine,
|mean| ≥ √2 × the RMS about the mean. What a rectifier draws from the mains rests at zero for half
of each cycle, which gives a ratio of 0.83 for half a sine, and 1 at the most.

Such a current shows itself by its even harmonics, and the level at which it rests is then the
sensor's offset, however small.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.dsp.arrays import Bools, Complexes, Floats, Ints

_TURNS = np.exp(2j * np.pi / 3 * np.outer([1, 2, 0], [0, 1, 2])) / 3
_DOMINANT = 3
"""No fault makes the negative sequence stronger than the positive."""
Terms = Mapping[int, float]
"""The weight of each channel in a sum."""

_USUAL_LAG = 25
_CONSUMING = -35, 75
_EXPORTING = 145, 215
_PASSIVE = -92, 92
_ON_ONE_PHASE = -55, 88
"""No usual load on another phase, 120° away, falls in this."""
_ALIKE, _ROUGHLY_ALIKE = 45, 75
"""The spread of a load's lags. One connected between two lines has 60°."""
_NEXT_PHASE = 102, 138
"""Either way. Hardly anything exports at so poor a power factor."""
_LEAST_CURRENT = 0.05
"""Of the greatest. A smaller one is mostly a filter's capacitor, and hardly counts in the total."""
_LEAST_VOLTAGE = 0.7
"""Of the greatest. Below it there is a fault, whose currents have any angle."""
_BIAS_RATIO = 1.2
_LOPSIDED = 0.06
"""Half a sine has 2.1 times as much DC as second harmonic, so this share hides 1 % of the RMS."""
_LOPSIDED_ERRORS = 6
_LEAST_KINK = 0.1
"""Of the second harmonic. Half a sine has 0.22 of it in its higher even orders."""
_MOSTLY = 0.7
"""Of the RMS, which is half of the power."""
_MOST_DC_FOR_EVEN = 5.0
"""That of a rectifier into a coil, which flows for as long as `_RESTING_SHARE` allows."""
_RESTING_SHARE = 0.35
_RESTING_WIDTH = 0.15
"""Of the RMS. That share of a sine's samples spans at least 0.77 of it."""
_RESTING_SLOPE, _RESTING_NOISES = 0.02, 2.5
"""Of the RMS and of the noise. What moves by more has a linear load beside the rectifier."""


def sequences(phases: Complexes) -> Complexes:
    """Positive, negative and zero sequence, each as it stands in phase a."""
    return np.asarray((phases[..., None, :] * _TURNS).sum(axis=-1))


def rotations(found: Complexes) -> Ints:
    """From the sequences: 1 where the phases clearly turn a, b, c, -1 for a, c, b, and else 0."""
    sizes = np.abs(found)
    positive, negative, zero = sizes[..., 0], sizes[..., 1], sizes[..., 2]
    forwards = (positive > _DOMINANT * negative) & (positive > zero)
    backwards = (negative > _DOMINANT * positive) & (negative > zero)
    return np.asarray(forwards.astype(int) - backwards)


def variance_shares(mixes: Floats) -> Floats:
    """(sequences, channels), for the phases `mixes @ channels` with independent errors."""
    return np.asarray(np.abs(_TURNS @ mixes) ** 2)


def turning_shares(phases: Complexes) -> Floats:
    """How much each phase's frequency counts in that of the positive sequence.

    The angle of a sum turns at the rate of each term times the real part of its share of the sum.
    That leaves out only unequal rates of change of magnitude, times the phases' errors of angle.
    Where another sequence is over twice as strong, its angle is followed instead: the positive
    sequence of swapped phases is mostly noise.
    """
    strongest = np.argmax(np.abs(sequences(phases)) * [2, 1, 1], axis=-1)
    terms = phases * _TURNS[strongest]
    with np.errstate(all="ignore"):
        shares = (terms / terms.sum(axis=-1, keepdims=True)).real
    return np.where((phases == 0).all(axis=-1, keepdims=True), 1 / 3, shares)


class ChannelSums:
    """Weighted sums of a few channels each. A gap reaches only the sums that hold its channel."""

    def __init__(self, sums: Sequence[Terms]) -> None:
        width = max(map(len, sums))
        self.channels = np.array([([*terms] * width)[:width] for terms in sums])
        self.weights = np.array([([*terms.values()] + [0.0] * width)[:width] for terms in sums])
        self.are_channels = width == 1 and bool((self.weights == 1).all())

    def of(self, values: NDArray[Any], axis: int = 1) -> NDArray[Any]:
        """With the sums in place of the channels along that axis."""
        if self.are_channels:
            return values.take(self.channels[:, 0], axis)
        weights = self.weights.reshape(*self.weights.shape, *[1] * (values.ndim - axis - 1))
        return np.asarray((values.take(self.channels, axis) * weights).sum(axis=axis + 1))


def combined(*parts: tuple[float, Terms]) -> dict[int, float]:
    """Σ factor × terms."""
    total: dict[int, float] = {}
    for factor, terms in parts:
        for channel, weight in terms.items():
            total[channel] = total.get(channel, 0.0) + factor * weight
    return total


def power_factor(active: Floats, apparent: Floats) -> Floats:
    """With the sign of P; NaN where no current flows."""
    with np.errstate(all="ignore"):
        return np.clip(active / apparent, -1, 1)


def products(voltages: NDArray[Any], currents: NDArray[Any]) -> Floats:
    """Re Σ v i*, Σ |v|² and Σ |i|², summed along the last axis."""
    factors = (currents, voltages), (voltages, voltages), (currents, currents)
    return np.array([np.vecdot(one, other) for one, other in factors]).real


def held(verdicts: Ints, last: Ints) -> Ints:
    """(reports, n), with each 0 replaced by the verdict before it. Updates `last`, of (n,)."""
    rows = np.vstack([last, verdicts])
    latest = np.maximum.accumulate((rows != 0) * np.arange(len(rows))[:, None])
    rows = np.take_along_axis(rows, latest, axis=0)
    last[:] = rows[-1]
    return rows[1:]


class ClampFinding(IntEnum):
    """What a report shows of a load's clamps."""

    NOTHING = 0
    ORDINARY = 1
    """It consumes on several phases, so the clamps are where they should be."""
    PLAUSIBLE = 2
    LEADING = 3
    """As a capacitor bank does, or a motor whose every clamp is on the phase before."""
    EXPORT = 4
    """On every phase. Clamps that are all reversed look the same."""
    REVERSED = 5
    """Some phases export while others consume."""
    ROTATED = 6
    """Every clamp seems to be on the next phase."""
    SWAPPED = 7
    VOLTAGES_AMISS = 8
    """The lags are odd, and the voltages, though equal, do not lie 120° apart."""


def live_currents(voltages: Complexes, currents: Complexes) -> Complexes:
    """(reports, elements), with NaN for those whose angle says nothing of the wiring."""
    sizes, levels = np.abs(currents), np.abs(voltages)
    healthy = levels.min(axis=1) > _LEAST_VOLTAGE * levels.max(axis=1)
    live = sizes > _LEAST_CURRENT * np.fmax.reduce(sizes, axis=1, keepdims=True)
    return np.where(live & healthy[:, None], currents, np.nan)


def lags(voltages: Complexes, currents: Complexes) -> Floats:
    """Degrees by which each current lags its voltage."""
    return np.asarray(np.angle(voltages * currents.conj(), deg=True))


def all_consume(voltages: Complexes, currents: Complexes) -> bool:
    """A quick way to know that `examine` would find nothing odd."""
    return bool(_within(lags(voltages, currents).ravel(), *_CONSUMING))


def examine(voltages: Complexes, currents: Complexes) -> Ints:
    """A `ClampFinding` for each report of (reports, phases), given the `live_currents`."""
    lag = lags(voltages, currents)
    live = np.isfinite(lag).sum(axis=1)
    found = np.where(live > 1, ClampFinding.ORDINARY, ClampFinding.PLAUSIBLE) * (live > 0)
    if (odd := ~_within(lag, *_CONSUMING)).any():
        found[odd] = _examine_odd(voltages[odd], currents[odd], lag[odd])
    return np.asarray(found)


def _examine_odd(voltages: Complexes, currents: Complexes, lag: Floats) -> Ints:
    phases, live = lag.shape[1], np.isfinite(lag).sum(axis=1)
    mean = np.angle(np.nansum(np.exp(1j * np.radians(lag)), axis=1), deg=True)
    alike = _spread(lag) <= _ROUGHLY_ALIKE
    rotated = alike & _within(np.abs(mean)[:, None], *_NEXT_PHASE) & (phases == 3)
    others = _orders(3)[1:] if phases == 3 else np.empty((0, phases), int)
    moved = lags(voltages[:, others], currents[:, None])
    swapped = _is_one_load(moved).any(axis=1)
    reverse = _is_one_load(lag[:, None] + _reversals(phases)).any(axis=1)
    both = _is_one_load(moved[:, :, None] + _reversals(phases))
    findings = [
        (rotated, ClampFinding.ROTATED),
        (alike & (np.abs(mean) > _NEXT_PHASE[0]), ClampFinding.EXPORT),
        (alike & (mean < _CONSUMING[0]) & (live == 3), ClampFinding.LEADING),
        (alike | _within(lag, *_PASSIVE), ClampFinding.PLAUSIBLE),
        (_is_no_star(voltages), ClampFinding.VOLTAGES_AMISS),
        # Two currents can be made to fit in many ways, so the milder reading goes first.
        (swapped & ((live == 3) | ~reverse), ClampFinding.SWAPPED),
        (reverse, ClampFinding.REVERSED),
        (both.any(axis=(1, 2)) & (live == 3), ClampFinding.SWAPPED),
    ]
    return np.select([when for when, _ in findings], [what for _, what in findings])


def _is_no_star(voltages: Complexes) -> Bools:
    if voltages.shape[1] != 3:
        return np.zeros(len(voltages), bool)
    turning = np.abs(sequences(voltages)[:, :2]).max(axis=1)
    return np.asarray(turning < _LEAST_VOLTAGE * np.abs(voltages).mean(axis=1))


def likely_phases(voltages: Complexes, currents: Complexes) -> tuple[list[int], list[bool]]:
    """For one report: the voltage that each current is likely on, and whether it is reversed."""
    orders = _orders(len(voltages))
    turns = np.vstack([np.zeros(len(voltages)), _reversals(len(voltages))])
    lag = lags(voltages[orders], currents)[:, None] + turns
    # Lags that agree count for most, then a usual load, then few changes.
    usual = np.nanmean(np.cos(np.radians(lag - _USUAL_LAG)), axis=2)
    score = 0.5 * usual - _spread(lag) / 60 - 0.4 * turns.any(axis=1)
    score -= 0.2 * (orders != orders[0]).sum(axis=1, keepdims=True)
    unmoved = (orders == orders[0])[:, np.isfinite(currents)].all(axis=1)
    score[unmoved] = -np.inf  # Some clamp moves.
    order, turn = np.unravel_index(score.argmax(), score.shape)
    return orders[order].tolist(), (turns[turn] != 0).tolist()


def on_one_phase(lag: Floats) -> Bools:
    """Whether currents that lag one voltage by so much are all on its phase, or all export."""
    return _within(lag, *_ON_ONE_PHASE) | _within(lag, *_EXPORTING)


def best_arrangement(lag: Floats, arrangements: Floats) -> Ints:
    """For each report, the row of phase angles that brings the currents' lags closest together."""
    shifted = lag[:, None] + arrangements
    misfit = np.where(on_one_phase(shifted), 0, 360) + _spread(shifted)
    misfit[:, 0] = np.where(misfit[:, 0] < 360, -1, misfit[:, 0])  # The first, wherever it fits.
    return np.asarray(misfit.argmin(axis=1))


def is_evident(lag: Floats) -> Bools:
    """Whether lags agree too well for another arrangement to be the true one.

    A split phase is only 60° from two of three phases.
    """
    return _spread(lag) <= (_ROUGHLY_ALIKE if lag.shape[-1] == 3 else _ALIKE / 2)


def nearest_phase_angles(lag: Floats) -> list[int]:
    """For one report: the phase of each current, from the voltage that they share."""
    choices = np.array([0, -120, 120, 180][: 3 if len(lag) % 3 == 0 else 4])
    nearness = np.cos(np.radians(np.nan_to_num(lag)[:, None] + choices - _USUAL_LAG))
    return [int(angle) for angle in choices[nearness.argmax(axis=1)]]


def open_triangle(sides: Complexes, between_lines: bool) -> Bools:
    """Whether two or three equal voltages that should lie 120° apart do not.

    With one reversed, their sum is √3 or 2 times one of them, which no fault gives. Two phase
    voltages whose sum is nothing are a split phase.
    """
    sizes, total = np.abs(sides), np.abs(sides.sum(axis=1))
    greatest = sizes.max(axis=1)
    split = (total < 0.5 * greatest) & (not between_lines)
    return np.asarray((sizes.min(axis=1) > 0.85 * greatest) & ((total > 1.4 * greatest) | split))


def _within(lag: Floats, low: float, high: float) -> Bools:
    """Whether all along the last axis are, but for NaN."""
    return np.asarray(~((lag - low) % 360 > high - low).any(axis=-1))


def _spread(lag: Floats) -> Floats:
    """The widest angle between two along the last axis."""
    apart = np.abs((lag[..., None] - lag[..., None, :] + 180) % 360 - 180)
    return np.asarray(np.fmax.reduce(apart, axis=(-2, -1), initial=0))


def _is_one_load(lag: Floats) -> Bools:
    return (_spread(lag) <= _ALIKE) | _within(lag, *_CONSUMING) | _within(lag, *_EXPORTING)


def _orders(phases: int) -> Ints:
    """Every order, the present one first."""
    return np.array(list(permutations(range(phases))))


def _reversals(phases: int) -> Floats:
    """Degrees to add for one reversed clamp, or for all but one."""
    return 180 * np.vstack([np.eye(phases), 1 - np.eye(phases)])


def is_bias(mean: Floats, alternating: Floats) -> Bools:
    """Whether each mean over whole cycles is a bias, given the RMS about it."""
    return np.asarray(np.abs(mean) > _BIAS_RATIO * alternating)


def is_lopsided(tones: Complexes, alternating: Floats, error: Floats) -> Bools:
    """Whether a wave's two halves differ enough to hold DC. `tones` go by order, from DC."""
    return np.asarray(_even(tones) > np.maximum(_LOPSIDED * alternating, _LOPSIDED_ERRORS * error))


def is_switched(tones: Complexes, error: Floats) -> Bools:
    """Whether even harmonics go on past the second, as a diode's kinks make them."""
    higher = np.linalg.norm(tones[..., 4:13:2], axis=-1)
    least = np.maximum(_LEAST_KINK * _even(tones[..., :3]), _LOPSIDED_ERRORS * error)
    return np.asarray(higher > least)


def is_ripple(tones: Complexes, alternating: Floats) -> Bools:
    """Whether a wave is mostly even harmonics, as is the ripple on a bridge's DC side."""
    return np.asarray(np.linalg.norm(tones[..., 2:13:2], axis=-1) > _MOSTLY * alternating)


def lacks_dc(tones: Complexes) -> Bools:
    """Whether a wave has far less DC than any one-way current with its second harmonic.

    For i ≥ 0, |mean(i exp(-j2θ))| ≤ mean(i), so the DC is at least that harmonic's RMS over √2.
    """
    return np.asarray(np.abs(tones[..., 0]) < _even(tones[..., :3]) / 2)


def is_rectified(tones: Complexes, rest: float) -> bool:
    """Whether a wave's even harmonics account for the DC that it has, counted from this level.

    Those of a square wave do not, though it rests too, as does a sine of a few steps of the ADC.
    """
    return bool(abs(tones[0].real - rest) < _MOST_DC_FOR_EVEN * _even(tones))


def _even(tones: Complexes) -> Floats:
    return np.asarray(np.linalg.norm(tones[..., 2:5:2], axis=-1))


def resting_level(samples: Floats, alternating: float, noise: float) -> float:
    """The level at which a wave spends a good part of its time, or NaN if it rests nowhere."""
    ordered = np.sort(samples)
    count = round(_RESTING_SHARE * len(ordered))
    widths = ordered[count:] - ordered[:-count]
    first = int(widths.argmin())
    flat = _RESTING_SLOPE * alternating + _RESTING_NOISES * noise
    if not widths[first] < min(flat, _RESTING_WIDTH * alternating):
        return np.nan
    near = np.abs(ordered - ordered[first + count // 2]) <= 1.5 * widths[first]
    return float(np.median(ordered[near]))
