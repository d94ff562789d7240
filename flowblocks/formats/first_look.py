"""A first look at a recording: is there mains in it, at which frequency, and on which channels?"""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import NEUTRAL
from flowblocks.core.streams import Channel, Stream, nearest_nominal
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.continuity import unbroken
from flowblocks.dsp.spectrum import amplitude_spectrum
from flowblocks.formats.recording import RecordingFile, chunk_rows

_LOWEST_MAINS, _HIGHEST_MAINS = 42.5, 69.0
_GLANCE_SECONDS, _GLANCE_ROWS = 0.2, 1024
"""Most recordings begin with plain mains, which shows in this much."""
_STRETCH_SECONDS = 1.0
_STRETCHES = 12
_MAX_ROWS = 1 << 16
_ENOUGH_CLEAR = 3
"""Channels with clear mains that settle the matter, however many more there are."""
_PICKUP = 1e-3
"""Of another channel's tone. Mains as weak as this beside it is what an idle input picks up."""
_DOMINANT_SHARE = 0.25
_CLEAR_SHARE = 0.8
_FEW_CYCLES = 4
_BRIDGED_SECONDS = 0.01
_ORDERS = np.arange(2, 10)
_ODD_ORDERS = _ORDERS[1::2]
_RIPPLE_ORDERS = np.array([2, 3, 6, 12])
_BRIEF_SECONDS = 0.05
_BRIEF_SAMPLES = 24
_BRIEF_SHARE = 0.95
"""In 24 samples, white noise puts this much of its power into a given tone once in 10^13 times."""
_BRIEF_DEVIATION = 2.0
"""Hz from nominal."""
_WEAKEST_LIVE = 0.01
"""Of the strongest voltage in the same unit. Below it lies what an open input picks up."""


class MainsSurvey(NamedTuple):
    """What stands out in a recording."""

    nominal: int | None = None
    """50 or 60, if there is a fundamental near it."""
    strongest: float | None = None
    """Otherwise the frequency of a tone that dominates, if one does."""
    frequency: float | None = None
    """That of the fundamental, if it dominates a channel."""


class _StrongestTone(NamedTuple):
    frequency: float
    rms: float
    share: float
    """Of its channel's power."""


def survey(recording: RecordingFile, channels: list[int]) -> MainsSurvey:
    """A line frequency that the file declares stands, unless no stretch agrees with it."""
    declared, recording = recording.declared_grid, _skimmed(recording)
    if (plain_start := _glance(recording, channels)) and declared in (None, plain_start.nominal):
        return plain_start
    mains: dict[int, list[_StrongestTone]] = {50: [], 60: []}
    dominant: list[float] = []
    idle: set[int] = set()
    for values, rate in _spread_stretches(recording, channels):
        spectra = _leading_spectra(values, rate)
        clear = [tones[0] for tones in spectra.values() if tones[0].share > _CLEAR_SHARE]
        others = [tone for tone in clear if not _in_band(tone)]
        for column, tones in spectra.items():
            if not declared and _is_idle(tones, others):
                idle.add(channels[column])
                continue
            if tones[0].share > _DOMINANT_SHARE:
                dominant.append(tones[0].frequency)
            for tone in _mains(tones, len(values)):
                if tone.share > _CLEAR_SHARE or not _is_harmonic(tone, clear, _ORDERS):
                    mains[nearest_nominal(tone.frequency, declared)].append(tone)
        if any(tone.share > _CLEAR_SHARE for found in mains.values() for tone in found):
            break
    best = {grid: max(found, key=lambda tone: tone.share) for grid, found in mains.items() if found}
    # Noise on idle inputs must not overrule what the file declares.
    believed = [g for g in best if declared in (None, g) or best[g].share > _CLEAR_SHARE]
    found = max(believed, key=lambda grid: sum(tone.share for tone in mains[grid]), default=None)
    plain = {grid: tone.frequency for grid, tone in best.items() if tone.share > _DOMINANT_SHARE}
    if declared and found != declared:
        agrees = declared in plain
        found = declared if agrees else _brief_mains(recording, channels, [declared]) or found
    elif not found:
        found = _brief_mains(recording, [n for n in channels if n not in idle], list(mains))
    if found:
        return MainsSurvey(found, frequency=plain.get(found))
    return MainsSurvey(strongest=median_low(dominant) if dominant else None)


def _skimmed(recording: RecordingFile) -> RecordingFile:
    """Without marks; and if it is no longer than a chunk, read only once."""
    read = recording.skim or recording.read
    if recording.length > chunk_rows(len(recording.channels)):
        return replace(recording, read=read)
    whole = list(read(0))
    return replace(recording, read=lambda first: (c for c in whole if c.end > first))


def _glance(recording: RecordingFile, channels: list[int]) -> MainsSurvey | None:
    """The grid, if every clear tone at the start lies near its frequency."""
    assert recording.sample_rate
    size = round(_GLANCE_SECONDS * recording.sample_rate)
    if not _BRIEF_SAMPLES < size < recording.length:
        return None
    spectra = _leading_spectra(*_stretch(recording, channels, 0, size, _GLANCE_ROWS))
    clear = [tones[0].frequency for tones in spectra.values() if tones[0].share > _CLEAR_SHARE]
    nominal = nearest_nominal(clear[0]) if clear else None
    if nominal and all(abs(frequency - nominal) < _BRIEF_DEVIATION for frequency in clear):
        return MainsSurvey(nominal, frequency=clear[0])
    return None


def survey_array(values: NDArray[Any], sample_rate: float) -> MainsSurvey:
    """The same for (samples, channels)."""
    rows = chunk_rows(values.shape[1])

    def read(first: int) -> Iterator[Samples]:
        for start in range(first, len(values), rows):
            yield Samples(start=start, values=values[start : start + rows])

    channels = (Channel(""),) * values.shape[1]
    recording = RecordingFile("array", (), sample_rate, channels, len(values), read)
    return survey(recording, list(range(len(channels))))


def waveform_numbers(recording: RecordingFile) -> list[int]:
    """The positions of the channels that the file does not show to be something else."""
    return [n for n, c in enumerate(recording.channels) if c.name not in recording.not_waveforms]


def live_voltages(recording: RecordingFile) -> tuple[str, ...]:
    """The voltages that are clearly mains at some time.

    With one of them, `circuit` can measure the other channels at its frequency.
    """
    among = waveform_numbers(recording)
    known = Stream(recording.sample_rate or 1.0, recording.channels).channels
    # A neutral's voltage may show clear mains, but only while a fault lasts.
    numbers = [n for n in among if known[n].kind == "voltage" and known[n].phase != NEUTRAL]
    if not numbers or not recording.sample_rate or not recording.length:
        return ()
    levels = np.zeros(len(numbers))
    for values, rate in _spread_stretches(recording, numbers):
        for column, tones in _tones(values, rate):
            for tone in _mains(tones, len(values)):
                if tone.share > _CLEAR_SHARE:
                    levels[column] = max(levels[column], tone.rms)
    voltages = [recording.channels[number] for number in numbers]
    units = np.array([channel.unit for channel in voltages])
    return tuple(
        channel.name
        for channel, level in zip(voltages, levels, strict=True)
        if level > _WEAKEST_LIVE * levels[units == channel.unit].max()
    )


def _leading_spectra(values: Floats, rate: float) -> dict[int, list[_StrongestTone]]:
    """The tones of each live column, as far as it takes to see clear mains in a few."""
    spectra, clear = {}, 0
    for column, tones in _tones(values, rate):
        spectra[column] = tones
        clear += tones[0].share > _CLEAR_SHARE and _in_band(tones[0])
        if clear >= _ENOUGH_CLEAR:
            break
    return spectra


def _in_band(tone: _StrongestTone) -> bool:
    return _LOWEST_MAINS <= tone.frequency < _HIGHEST_MAINS


def _is_idle(tones: list[_StrongestTone], others: list[_StrongestTone]) -> bool:
    """Whether a channel has only noise or hum, beside others whose clear tones are not mains.

    The ripple after a rectifier does not speak against the mains that feeds it.
    """
    candidates = list(filter(_in_band, tones))
    foreign = [tone for tone in others if not _is_harmonic(tone, candidates, _RIPPLE_ORDERS)]
    if not foreign or tones[0] in others:
        return False
    noisy = sum(tone.share for tone in tones) < _CLEAR_SHARE
    return noisy or tones[0].rms < _PICKUP * max(tone.rms for tone in foreign)


def _mains(tones: list[_StrongestTone], samples: int) -> Iterator[_StrongestTone]:
    """Those of a channel's tones that could be mains."""
    floor = max(tones[0].share / 100, min(60 / samples, 0.5), 0.002)
    for tone in filter(_in_band, tones):
        if tone.share > floor and not _is_harmonic(tone, tones[:1], _ODD_ORDERS):
            yield tone


def _is_harmonic(tone: _StrongestTone, fundamentals: list[_StrongestTone], orders: Ints) -> bool:
    """A harmonic of a railway's 16.7 Hz, or of a wrongly timed fundamental, is not mains."""
    multiples = np.outer([each.frequency for each in fundamentals], orders)
    return bool((np.abs(multiples / tone.frequency - 1) < 0.01).any())


def _brief_mains(recording: RecordingFile, channels: list[int], nominals: list[int]) -> int | None:
    """The first of these that a few cycles anywhere show, as those before a fault may."""
    assert recording.sample_rate
    if recording.sample_rate < 3 * max(nominals) or not channels:
        return None
    step = max(1, int(recording.sample_rate * _BRIEF_SECONDS / (2 * _BRIEF_SAMPLES)))
    rate = recording.sample_rate / step
    length = max(_BRIEF_SAMPLES, round(_BRIEF_SECONDS * rate))
    trials = np.arange(44.0, 67.0)
    for windows in _every_window(recording, channels, step, length):
        windows = windows[np.ptp(windows, axis=1) > 1e-9 * np.abs(windows[:, 0])]
        powers = _tone_powers(windows, rate, trials)
        pure = powers.max(axis=1) > _BRIEF_SHARE * windows.var(axis=1)
        near = np.abs(trials[powers[pure].argmax(axis=1), None] - nominals) <= _BRIEF_DEVIATION
        if near.any():
            return nominals[int(np.argwhere(near)[0, 1])]
    return None


def _tones(values: Floats, rate: float) -> Iterator[tuple[int, list[_StrongestTone]]]:
    """Each live column with its strongest tones."""
    for number, column in enumerate(values.T):
        column = unbroken(_bridged(column, rate)[:, None])[:, 0]
        if len(column) >= 8 and (power := float(np.var(column))) > 1e-24 * column[0] ** 2:
            tones = amplitude_spectrum(column[:, None], rate).tones(0, 12)
            if tones and tones[0][0] * len(column) < _FEW_CYCLES * rate:
                tones[0] = _fitted(column, rate, tones[0][0])
            if tones:
                yield number, [_StrongestTone(f, rms, min(rms**2 / power, 1.0)) for f, rms in tones]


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


def _spread_stretches(
    recording: RecordingFile, channels: list[int]
) -> Iterator[tuple[Floats, float]]:
    """(samples, channels) and their rate, from a few places between the start and the end."""
    assert recording.sample_rate
    size = min(recording.length, max(math.ceil(_STRETCH_SECONDS * recording.sample_rate), 400))
    count = min(_STRETCHES, math.ceil(recording.length / size))
    for first in np.linspace(0, recording.length - size, count).astype(int).tolist():
        yield _stretch(recording, channels, first, size, _MAX_ROWS)


def _stretch(
    recording: RecordingFile, channels: list[int], first: int, size: int, most_rows: int
) -> tuple[Floats, float]:
    """So many samples from `first` on, thinned to `most_rows`, and their rate."""
    assert recording.sample_rate
    step = math.ceil(size / most_rows)
    values = np.full((math.ceil(size / step), len(channels)), np.nan)
    for chunk in recording.read(first):
        row = max(0, -((first - chunk.start) // step))
        part = chunk.values[first + row * step - chunk.start :: step][: max(0, len(values) - row)]
        values[row : row + len(part)] = part[:, channels]
        if chunk.end >= first + size:
            break
    return values, recording.sample_rate / step


def _every_window(
    recording: RecordingFile, channels: list[int], step: int, length: int
) -> Iterator[Floats]:
    """Batches of (windows, length), of each step-th sample. They overlap by half."""
    hop, held = length // 2, np.empty((0, len(channels)))
    for chunk in recording.read(0):
        held = np.vstack([held, chunk.values[-chunk.start % step :: step, channels]])
        if len(held) >= length:
            windows = np.lib.stride_tricks.sliding_window_view(held, length, axis=0)[::hop]
            yield windows.reshape(-1, length)
            held = held[len(windows) * hop :]
