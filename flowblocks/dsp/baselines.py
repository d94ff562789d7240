"""The classical estimators, which all take the waveform to be periodic.

They are the DFT over whole cycles, at the nominal or the measured frequency; the iterative
interpolated DFT of Derviškadić, Romano and Paolone (2018); and the reference filters of
IEC/IEEE 60255-118-1, at any sample rate.

All but the interpolated DFT are one weighted Fourier sum, with ω = 2π f0 / fs:

    X[n] = √2 Σ w[k] x[n + k] exp(-jω (n + k)) / Σ w[k]

Frequency and ROCOF come from sliding it d samples, or τ seconds, to either side, so that a report
depends on its own frame alone. With φ = arg X:

    f = f0 + (φ[n + d] - φ[n - d]) / 4πτ        ROCOF = (φ[n + d] - 2 φ[n] + φ[n - d]) / 2πτ²

Unlike the textbook's, the taps are trimmed so that DC and the negative frequency cancel exactly,
also where a cycle is no whole number of samples. That moves the M filter's phasor by under 0.1 %.

The weights w, with N samples in a cycle, are

    DFT        1 over whole cycles, the outermost samples counting in part
    class P    1 - |k| / N
    class M    hamming[k] sin(a k) / (a k), with a = 4π f_ref / fs

The interpolated DFT (IEEE Trans. Instrum. Meas. 67(3), 547-558) takes a Hann window. A tone lies

    δ = 2 (|X[k+1]| - |X[k-1]|) / (|X[k-1]| + 2 |X[k]| + |X[k+1]|)

bins from the highest bin k. Its negative frequency and one interfering tone are subtracted in turn.
"""

import math
from collections.abc import Callable

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.dsp.compiled import kernel
from flowblocks.dsp.estimates import Estimates, blank_estimates

_FEWEST_PAIRS = 3
_LEAST_SHARE = 2 / 3
"""A fundamental under this share of the window's RMS may be mere leakage."""
_MOST_CREST = 4
"""A peak over this many times the fundamental's RMS is a spike, such as an idle ADC gives."""
MAX_DROOP = 0.03
"""A filter that weakens the measured frequency by more than this share gives a doubtful row."""
_RETUNINGS = 3
_IMAGE_PASSES = 5
_MAX_ITERATIONS = 40
_SETTLED_BINS = 1e-9
_INTERFERENCE = 3.3e-3
"""Share of the fundamental's energy that what is left must have, for a second tone to be sought."""
_FEWEST_CYCLES_FOR_TWO_TONES = 2.9
SAMPLES_PER_CYCLE = 16
"""The rate for which the standard's model is stated. Its differences span one such sample."""
_HIGHEST_HARMONIC = 50

# Reporting rate, reference frequency in Hz and order.
_M_FILTERS = {
    50: ((10, 1.779, 806), (25, 4.355, 338), (50, 7.75, 142), (100, 14.1, 66)),
    60: (
        (10, 1.78, 968),
        (12, 2.125, 816),
        (15, 2.64, 662),
        (20, 3.5, 502),
        (30, 5.02, 306),
        (60, 8.19, 164),
        (120, 16.25, 70),
    ),
}


def steady_estimates(
    windows: Floats,
    offsets: Floats,
    sample_rate: float,
    middle: tuple[Complexes, Floats, Floats],
    components: int = 0,
) -> Estimates:
    """Rows for the reporting instants, from phasor, frequency and ROCOF at the middle samples."""
    phasor, frequency, rocof = middle
    swing = np.abs(windows - windows.mean(axis=1, keepdims=True))
    rms = np.sqrt(np.vecdot(swing, swing) / windows.shape[1])
    return blank_estimates(len(windows), components)._replace(
        phasor=phasor * np.exp(2j * np.pi * frequency * offsets),
        frequency=frequency,
        rocof=rocof,
        residual=aperiodic_rms(windows, frequency / sample_rate),
        doubtful=np.abs(phasor) < np.maximum(_LEAST_SHARE * rms, swing.max(axis=1) / _MOST_CREST),
    )


def aperiodic_rms(windows: Floats, cycles_per_sample: Floats) -> Floats:
    """RMS of what does not repeat after one period, in the three periods about the middle.

    Harmonics and DC count for nothing, while noise or a wrong frequency shows in full. It is NaN
    where the window does not hold a period.

        residual² = mean((x(t + T / 2) - x(t - T / 2))²) / 2
    """
    half = windows.shape[1] // 2
    period = 1 / np.fmax(cycles_per_sample, 1e-9)[:, None]
    reach = np.minimum(period, half - period / 2)
    widest = math.floor(reach.max(initial=0))
    about = np.arange(-widest, widest + 1)
    inside = np.abs(about) <= reach
    change = _between(windows, half + about + period / 2) - _between(
        windows, half + about - period / 2
    )
    pairs = inside.sum(axis=1)
    power = np.square(change * inside).sum(axis=1) / np.where(pairs < _FEWEST_PAIRS, np.nan, pairs)
    return np.asarray(np.sqrt(power / 2))


def _between(windows: Floats, positions: Floats) -> Floats:
    positions = np.clip(positions, 0, windows.shape[1] - 1)
    left = np.minimum(positions.astype(np.int64), windows.shape[1] - 2)
    low, high = (np.take_along_axis(windows, at, axis=1) for at in (left, left + 1))
    return np.asarray(low + (positions - left) * (high - low))


def fourier_taps(weights: Floats, omega: Floats | float) -> Complexes:
    """Taps that give the RMS phasor at `omega` radians a sample, under symmetric weights.

    Over whole cycles they are `sqrt(2) w exp(-j omega k) / sum(w)`. They are trimmed so that DC
    and the negative frequency still cancel where a cycle is no whole number of samples.
    """
    half = weights.shape[-1] // 2
    angles = omega * np.arange(-half, half + 1)
    cosine, sine = np.cos(angles), np.sin(angles)

    def total(values: Floats | float) -> Floats:
        return np.asarray((weights * values).sum(axis=-1, keepdims=True))

    cosine = cosine - total(cosine) / total(1.0)
    return np.asarray(weights * (cosine / total(cosine**2) - 1j * sine / total(sine**2)) / 2**0.5)


def slide(
    windows: Floats, taps: Complexes, shift: int, omega: Floats | float, sample_rate: float
) -> tuple[Complexes, Floats, Floats]:
    """The middle phasor, and central differences of the angle `shift` samples to either side."""
    length = taps.shape[-1]
    first = (windows.shape[1] - length) // 2
    before, middle, after = (
        np.vecdot(part, taps.real) + 1j * np.vecdot(part, taps.imag)
        for part in (windows[:, first + by :][:, :length] for by in (-shift, 0, shift))
    )
    expected = np.exp(-1j * omega * shift)
    early = np.angle(middle * before.conj() * expected)
    late = np.angle(after * middle.conj() * expected)
    hertz = sample_rate / (2 * np.pi)
    frequency = (omega + (early + late) / (2 * shift)) * hertz
    return middle, frequency, (late - early) / shift**2 * hertz * sample_rate


class FixedFilter:
    """Demodulates at the nominal frequency under fixed weights."""

    def __init__(
        self,
        weights: Floats,
        shift: int,
        sample_rate: float,
        nominal: float,
        droop: Callable[[Floats], Floats] = np.ones_like,
    ) -> None:
        """`droop` gives the gain to divide out, from the measured frequency over the nominal."""
        self._shift, self._rate, self._nominal, self._droop = shift, sample_rate, nominal, droop
        self._omega = 2 * np.pi * nominal / sample_rate
        self._taps = fourier_taps(weights, self._omega)
        size = 1 << (16 * len(weights)).bit_length()
        self._deviations = np.fft.rfftfreq(size, 1 / sample_rate)
        self._gains = np.abs(np.fft.rfft(weights, size)) / weights.sum()

    def __call__(self, windows: Floats, offsets: Floats) -> Estimates:
        phasor, frequency, rocof = slide(windows, self._taps, self._shift, self._omega, self._rate)
        undo = 1 / self._droop(frequency / self._nominal)
        gain = np.interp(np.abs(frequency - self._nominal), self._deviations, self._gains) * undo
        found = steady_estimates(windows, offsets, self._rate, (phasor * undo, frequency, rocof))
        return found._replace(doubtful=found.doubtful | (np.abs(gain - 1) > MAX_DROOP))


def _layout(length: int, period: float) -> tuple[int, int, int]:
    """Whole cycles in the sum, its slide, and the samples left for either half of it.

    A slide of half a cycle cancels the ripple of the negative frequency.
    """
    half = length // 2
    cycles = max(1, math.floor((length + 1) / period - 1))
    shift = max(1, min(round(period / 2), half - math.ceil((cycles * period - 1) / 2)))
    return cycles, shift, half - shift


def _rectangle(span: Floats | float, half: int) -> Floats:
    """Weights that add up to `span` samples, the outermost counting in part."""
    return np.asarray(np.clip((span + 1) / 2 - np.abs(np.arange(-half, half + 1)), 0, 1))


def fixed_dft(length: int, sample_rate: float, nominal: float) -> FixedFilter:
    """As many nominal cycles as leave one more in the window for the slide."""
    cycles, shift, half = _layout(length, sample_rate / nominal)
    return FixedFilter(
        _rectangle(cycles * sample_rate / nominal, half), shift, sample_rate, nominal
    )


class TrackingDft:
    """Tunes the sum's frequency and length to what it has just measured, a few times over."""

    def __init__(
        self, length: int, sample_rate: float, nominal: float, band: tuple[float, float]
    ) -> None:
        self._cycles, self._shift, self._half = _layout(length, sample_rate / nominal)
        self._rate, self._nominal, self._band = sample_rate, nominal, band

    def __call__(self, windows: Floats, offsets: Floats) -> Estimates:
        frequency = np.full(len(windows), self._nominal, float)
        for _ in range(1 + _RETUNINGS):
            omega = 2 * np.pi * np.clip(frequency, *self._band) / self._rate
            weights = _rectangle(self._cycles * 2 * np.pi / omega[:, None], self._half)
            with np.errstate(invalid="ignore"):
                taps = fourier_taps(weights, omega[:, None])
            phasor, frequency, rocof = slide(windows, taps, self._shift, omega, self._rate)
        return steady_estimates(windows, offsets, self._rate, (phasor, frequency, rocof))


@kernel
def _hann(distance: float) -> float:
    """The window's transform, that many bins from a tone."""
    if abs(distance) < 1e-7:
        return 1.0
    if abs(abs(distance) - 1) < 1e-7:
        return 0.5
    return math.sin(math.pi * distance) / (math.pi * distance * (1 - distance * distance))


@kernel
def _strongest_tone(bins: Complexes, first: int, last: int) -> tuple[float, complex]:
    """Interpolate at the highest of these bins, taking off the tone's own negative frequency."""
    peak = first
    for index in range(first, last + 1):
        if abs(bins[index]) > abs(bins[peak]):
            peak = index
    place, phasor = float(peak), 0j
    for _ in range(_IMAGE_PASSES):
        image = phasor.conjugate()
        below = abs(bins[peak - 1] - image * _hann(peak - 1 + place))
        middle = bins[peak] - image * _hann(peak + place)
        above = abs(bins[peak + 1] - image * _hann(peak + 1 + place))
        shift = 2 * (above - below) / (below + 2 * abs(middle) + above + 1e-300)
        shift = min(max(shift, -1.0), 1.0)
        place, phasor = peak + shift, middle * (1 / _hann(shift))
    return place, phasor


@kernel
def _without(bins: Complexes, place: float, phasor: complex, rest: Complexes) -> float:
    """Leave the bins less a tone in `rest`, and return their energy."""
    energy = 0.0
    for index in range(len(bins)):
        tone = phasor * _hann(index - place) + phasor.conjugate() * _hann(index + place)
        rest[index] = bins[index] - tone
        energy += abs(rest[index]) ** 2
    return energy


@kernel
def _separate(
    spectra: Complexes, first: int, last: int, iterations: int, places: Floats, phasors: Complexes
) -> None:
    """For each row, the fundamental and any one interfering tone, each freed of the other."""
    rest = np.empty(spectra.shape[1], np.complex128)
    for row in range(len(spectra)):
        bins = spectra[row]
        if math.isnan(bins[0].real):
            continue
        place, phasor = _strongest_tone(bins, first, last)
        if _without(bins, place, phasor, rest) > _INTERFERENCE * 1.5 * abs(phasor) ** 2:
            for _ in range(iterations):
                places[row, 1], phasors[row, 1] = _strongest_tone(rest, 1, len(rest) - 2)
                _without(bins, places[row, 1], phasors[row, 1], rest)
                before = place
                place, phasor = _strongest_tone(rest, first, last)
                if abs(place - before) < _SETTLED_BINS:
                    break
                _without(bins, place, phasor, rest)
        places[row, 0], phasors[row, 0] = place, phasor


class IterativeIpdft:
    """ROCOF comes from two more estimates, a quarter of a cycle to either side."""

    def __init__(
        self, length: int, sample_rate: float, nominal: float, band: tuple[float, float]
    ) -> None:
        self._rate = sample_rate
        self._shift = max(1, min(round(sample_rate / nominal / 4), length // 16))
        half = length // 2 - self._shift
        self._bin = sample_rate / (2 * half)
        cycles = nominal / self._bin
        count = min(math.ceil(3 * cycles) + 2, half + 1)
        self._last = min(math.ceil(band[1] / self._bin), count - 2)
        self._first = min(max(2, math.floor(band[0] / self._bin)), round(cycles), self._last)
        self._iterations = _MAX_ITERATIONS if cycles > _FEWEST_CYCLES_FOR_TWO_TONES else 0
        angles = np.pi * np.arange(-half, half + 1) / half
        weights = 2**0.5 * (1 + np.cos(angles)) / (2 * half)
        taps = weights[:, None] * np.exp(-1j * np.outer(angles, np.arange(count)))
        self._taps = taps.view(np.float64)

    def __call__(self, windows: Floats, offsets: Floats) -> Estimates:
        (early, _), (frequency, phasor), (late, _) = (
            self._tones(windows[:, step * self._shift :][:, : len(self._taps)]) for step in range(3)
        )
        rocof = (late - early)[:, 0] * self._rate / (2 * self._shift)
        middle = phasor[:, 0], frequency[:, 0], rocof
        found = steady_estimates(windows, offsets, self._rate, middle, components=1)
        is_tone = frequency[:, 1] > self._bin / 2  # Anything slower cannot be told from DC.
        other = np.where(is_tone, frequency[:, 1], np.nan)
        found.component_frequency[:, 0] = other
        found.component_phasor[:, 0] = phasor[:, 1] * np.exp(2j * np.pi * other * offsets)
        return found

    def _tones(self, windows: Floats) -> tuple[Floats, Complexes]:
        spectra = (windows @ self._taps).view(np.complex128)
        places = np.full((len(windows), 2), np.nan)
        phasors = places.astype(np.complex128)
        _separate(spectra, self._first, self._last, self._iterations, places, phasors)
        return places * self._bin, phasors


def m_design(nominal: float, reporting_rate: float) -> tuple[float, float]:
    """Reference frequency, and length in cycles. Rates between the listed ones are interpolated."""
    rates, *columns = np.log(_M_FILTERS[round(nominal)]).T
    reference, order = (math.exp(np.interp(math.log(reporting_rate), rates, c)) for c in columns)
    return reference, order / SAMPLES_PER_CYCLE


def p_filter(length: int, sample_rate: float, nominal: float) -> FixedFilter:
    """A triangle over two cycles, with its droop divided out."""
    period = sample_rate / nominal
    shift, samples = _filter_layout(length, period, period)
    weights = 1 - np.abs(samples) / min(period, samples[-1] + 1)
    if samples[-1] + 1 >= period:
        weights = _with_exact_nulls(weights, 2 * np.pi * samples / period, period)
    return FixedFilter(weights, shift, sample_rate, nominal, _triangle_droop)


def m_filter(length: int, sample_rate: float, nominal: float, reporting_rate: float) -> FixedFilter:
    """A sinc under a Hamming window."""
    reference, cycles = m_design(nominal, reporting_rate)
    period = sample_rate / nominal
    shift, samples = _filter_layout(length, period, cycles * period / 2 + 1e-6)
    weights = np.hamming(len(samples)) * np.sinc(4 * reference * samples / sample_rate)
    return FixedFilter(weights, shift, sample_rate, nominal)


def _filter_layout(length: int, period: float, reach: float) -> tuple[int, Floats]:
    """The step of the differences, and the filter's sample numbers as far as the window allows."""
    shift = max(1, round(period / SAMPLES_PER_CYCLE))
    half = min(math.floor(reach), length // 2 - shift)
    return shift, np.arange(-half, half + 1, dtype=np.float64)


def _with_exact_nulls(weights: Floats, angles: Floats, period: float) -> Floats:
    """The least change that lets harmonics cancel when a cycle is no whole number of samples."""
    orders = np.arange(1, min(math.floor(period / 2), _HIGHEST_HARMONIC) + 2)
    cosines = np.cos(np.outer(orders, angles))
    return np.asarray(weights - np.linalg.lstsq(cosines, cosines @ weights, rcond=1e-6)[0])


def _triangle_droop(relative_frequency: Floats) -> Floats:
    deviation = np.clip(relative_frequency - 1, -0.5, 0.5)
    return np.asarray(np.sin(np.pi / 2 * (1 + 1.625 * deviation)))
