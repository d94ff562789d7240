"""A first look at a recording: is there mains in it, at which frequency, and on which channels?"""

import math
from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

import numpy as np

from flowblocks.analysis.stretches import every_window, spread_stretches
from flowblocks.core.circuits import NEUTRAL
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.spectrum import amplitude_spectrum
from flowblocks.formats.recording import Recording

_BANDS = {50: (42.5, 55.0), 60: (55.0, 69.0)}
_DOMINANT_SHARE = 0.25
_CLEAR_SHARE = 0.8
_FEW_CYCLES = 4
_BRIDGED_SECONDS = 0.01
_ORDERS = np.arange(2, 10)
_ODD_ORDERS = _ORDERS[1::2]
_BRIEF_SECONDS = 0.05
_BRIEF_SAMPLES = 24
_BRIEF_SHARE = 0.95
"""In 24 samples, white noise puts this much of its power into a given tone once in 10^13 times."""
_BRIEF_DEVIATION = 2.0
"""Hz from nominal."""
_WEAKEST_LIVE = 0.01
"""Of the strongest voltage in the same unit. Below it lies what an open input picks up."""


class Survey(NamedTuple):
    """What stands out in a recording."""

    nominal: int | None
    """50 or 60, if there is a fundamental near it."""
    strongest: float | None
    """Otherwise the frequency of a tone that dominates, if one does."""


class _Tone(NamedTuple):
    frequency: float
    rms: float
    share: float
    """Of its channel's power."""


def survey(recording: Recording, channels: list[int]) -> Survey:
    """A line frequency that the file declares stands, unless no stretch agrees with it."""
    declared = recording.declared_grid
    shares: dict[int, list[float]] = {nominal: [] for nominal in _BANDS}
    dominant = []
    for values, rate in spread_stretches(recording, channels):
        spectra = [tones for _, tones in _tones(values, rate)]
        clear = [tones[0].frequency for tones in spectra if tones[0].share > _CLEAR_SHARE]
        for tones in spectra:
            if tones[0].share > _DOMINANT_SHARE:
                dominant.append(tones[0].frequency)
            for nominal, tone in _mains(tones, len(values)):
                if tone.share > _CLEAR_SHARE or not _is_harmonic(tone, clear, _ORDERS):
                    shares[nominal].append(tone.share)
        if any(share > _CLEAR_SHARE for found in shares.values() for share in found):
            break
    best = {nominal: max(found) for nominal, found in shares.items() if found}
    # Noise on idle inputs must not overrule what the file declares.
    believed = [each for each in best if declared in (None, each) or best[each] > _CLEAR_SHARE]
    found = max(believed, key=lambda nominal: sum(shares[nominal]), default=None)
    if declared and found != declared:
        agrees = best.get(declared, 0) > _DOMINANT_SHARE
        found = declared if agrees else _brief_mains(recording, channels, [declared]) or found
    elif not found:
        found = _brief_mains(recording, channels, list(_BANDS))
    return Survey(found, median_low(dominant) if dominant and not found else None)


def waveform_numbers(recording: Recording) -> list[int]:
    """The positions of the channels that the file does not show to be something else."""
    return [n for n, c in enumerate(recording.channels) if c.name not in recording.not_waveforms]


def live_voltages(recording: Recording, channels: Sequence[int] | None = None) -> tuple[str, ...]:
    """The voltages, among these channels or all, that are clearly mains at some time.

    With one of them, `circuit` can measure the other channels at its frequency.
    """
    among = waveform_numbers(recording) if channels is None else channels
    known = Stream(recording.sample_rate or 1.0, recording.channels).channels
    # A neutral's voltage may show clear mains, but only while a fault lasts.
    numbers = [n for n in among if known[n].kind == "voltage" and known[n].phase != NEUTRAL]
    if not numbers or not recording.sample_rate or not recording.length:
        return ()
    levels = np.zeros(len(numbers))
    for values, rate in spread_stretches(recording, numbers):
        for column, tones in _tones(values, rate):
            for _, tone in _mains(tones, len(values)):
                if tone.share > _CLEAR_SHARE:
                    levels[column] = max(levels[column], tone.rms)
    voltages = [recording.channels[number] for number in numbers]
    units = np.array([channel.unit for channel in voltages])
    return tuple(
        channel.name
        for channel, level in zip(voltages, levels, strict=True)
        if level > _WEAKEST_LIVE * levels[units == channel.unit].max()
    )


def _mains(tones: list[_Tone], samples: int) -> Iterator[tuple[int, _Tone]]:
    """Those of a channel's tones that could be mains, each with its nominal frequency."""
    floor = max(tones[0].share / 100, min(60 / samples, 0.5), 0.002)
    for tone in tones:
        harmonic = _is_harmonic(tone, [tones[0].frequency], _ODD_ORDERS)
        for nominal, (low, high) in _BANDS.items():
            if low <= tone.frequency < high and tone.share > floor and not harmonic:
                yield nominal, tone


def _is_harmonic(tone: _Tone, fundamentals: list[float], orders: Ints) -> bool:
    """A harmonic of a railway's 16.7 Hz, or of a wrongly timed fundamental, is not mains."""
    return bool((np.abs(np.outer(fundamentals, orders) / tone.frequency - 1) < 0.01).any())


def _brief_mains(recording: Recording, channels: list[int], nominals: list[int]) -> int | None:
    """The first of these that a few cycles anywhere show, as those before a fault may."""
    assert recording.sample_rate
    if recording.sample_rate < 3 * max(nominals) or not channels:
        return None
    step = max(1, int(recording.sample_rate * _BRIEF_SECONDS / (2 * _BRIEF_SAMPLES)))
    rate = recording.sample_rate / step
    length = max(_BRIEF_SAMPLES, round(_BRIEF_SECONDS * rate))
    trials = np.arange(44.0, 67.0)
    for windows in every_window(recording, channels, step, length):
        windows = windows[np.ptp(windows, axis=1) > 1e-9 * np.abs(windows[:, 0])]
        powers = _tone_powers(windows, rate, trials)
        pure = powers.max(axis=1) > _BRIEF_SHARE * windows.var(axis=1)
        near = np.abs(trials[powers[pure].argmax(axis=1), None] - nominals) <= _BRIEF_DEVIATION
        if near.any():
            return nominals[int(np.argwhere(near)[0, 1])]
    return None


def _tones(values: Floats, rate: float) -> Iterator[tuple[int, list[_Tone]]]:
    """Each live column with its strongest tones."""
    for number, column in enumerate(values.T):
        column = _longest_unbroken(_bridged(column, rate))
        if len(column) >= 8 and (power := float(np.var(column))) > 1e-24 * column[0] ** 2:
            tones = amplitude_spectrum(column[:, None], rate).tones(0, 12)
            if tones and tones[0][0] * len(column) < _FEW_CYCLES * rate:
                tones[0] = _fitted(column, rate, tones[0][0])
            if tones:
                yield number, [_Tone(f, rms, min(rms**2 / power, 1.0)) for f, rms in tones]


def _fitted(column: Floats, rate: float, near: float) -> tuple[float, float]:
    """Frequency and RMS by trial, for a tone of so few cycles that its peak merges with DC's."""
    step = math.ceil(len(column) / 500)
    trials = near * np.linspace(0.6, 1.4, 81)
    powers = _tone_powers(column[None, ::step], rate / step, trials)[0]
    return float(trials[powers.argmax()]), math.sqrt(powers.max())


def _tone_powers(windows: Floats, rate: float, trials: Floats) -> Floats:
    """(windows, trials): the mean square that a tone explains beside DC, by least squares."""
    length = windows.shape[1]
    angles = 2 * np.pi * trials[:, None] * np.arange(length) / rate
    atoms = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    bases = np.linalg.qr(atoms - atoms.mean(axis=1, keepdims=True)).Q
    return np.asarray(((windows @ bases) ** 2).sum(axis=2).T / length)


def _bridged(column: Floats, rate: float) -> Floats:
    """With lines across short gaps: a scope that leaves out the crests leaves no whole cycle."""
    held = np.flatnonzero(np.isfinite(column))
    if not 1 < len(held) < len(column):
        return column
    bridged = np.interp(np.arange(len(column)), held, column[held], np.nan, np.nan)
    for gap in np.flatnonzero(np.diff(held) > _BRIDGED_SECONDS * rate):
        bridged[held[gap] + 1 : held[gap + 1]] = np.nan
    return bridged


def _longest_unbroken(column: Floats) -> Floats:
    breaks = np.r_[-1, np.flatnonzero(~np.isfinite(column)), len(column)]
    longest = int(np.argmax(np.diff(breaks)))
    return column[breaks[longest] + 1 : breaks[longest + 1]]
