"""A card's output wired to its input: what comes back, numbered as it was played.

Noise is added to whatever is played. While the delay is unknown that is the loud, wide *marker*.
From then on it is the *pilot*, which is faint and lies far above the mains' harmonics. A slip of
one sample turns the pilot by 45° or more, whatever else is playing, and a lost cable removes it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.status import Mark
from flowblocks.dsp import transfer
from flowblocks.dsp.arrays import Bools, Complexes, Floats
from flowblocks.dsp.interpolation import TRANSPARENT, Interpolator

from ..timing.device_clock import read_between
from .messages import Delivery, Play
from .player import Player

LOWEST_RATE = 32_000
SETTLING_SECONDS = 0.5
"""For the couplings, after sound has begun."""
LONGEST_DELAY_SECONDS = 3.0
_MARKER_HZ, _MARKER_RMS = (400.0, 13_000.0), 0.03
_PILOT_HZ, _PILOT_RMS = (6000.0, 12_500.0), 0.002
_TIMING_HZ = (700.0, 5000.0)
"""The delay is that of the phase in this band."""
_NOISE_PERIOD = 1 << 18
_SEGMENT = 1024
_HOP = _SEGMENT // 2
_SEARCHED = 16 * _SEGMENT
_PLAIN_PEAK = 15.0
"""A correlation of noise alone peaks at about five times its RMS."""
_MOST_NOISE = 0.1
"""Of the pilot's power. With that much, a slip still leaves three times the residual allowed."""
_MOST_MISFIT = 0.01
"""Of the pilot's power, beyond the noise: a tenth of its size, or of a radian."""
_PATIENCE_SEGMENTS = 12
_CROSSTALK = 1e-3
"""In power."""
_CLIP_LEVEL = 0.999
_ATTEMPTS = 4


class Lock(NamedTuple):
    """What the marker showed."""

    lag: int
    fraction: float
    """The delay is `lag + fraction` samples."""
    gain: Complexes
    """(inputs, the pilot's bins)"""
    noise: Floats
    """(inputs,) in those bins together; infinite where the pilot cannot be watched."""
    level: Floats
    """(inputs,) the gain in power, in the band of timing."""
    lost: Bools
    """The inputs whose cable has come out. They are held to what they last showed."""


class Loop:
    """Output k is taken to feed input k, and a lone channel to feed them all."""

    def __init__(
        self, request: Play, notify: Callable[[str], None], timed_by: int = 0, lead: float = 0.3
    ) -> None:
        """Opens the card and finds the delay to the input `timed_by`, or raises a `FlowError`."""
        assert request.capture
        self.lock: Lock | None = None
        self._notify, self._timed_by, self._width = notify, timed_by, request.channels
        self._deliveries: list[Delivery] = []
        self._interpolator = Interpolator(TRANSPARENT)
        self._interpolator.at(np.empty((1, 1)), np.empty(0))  # A compile would stall the card.
        self.player = Player(request, lead, self._deliveries.append)
        self.rate = self.player.rate
        self.inputs = request.capture.channels or self.player.opened.channels
        self._sent, self._heard = History(request.channels), History(self.inputs)
        self._unfiled: list[Samples] = []
        self._faded: list[range] = []
        self._marker = _noise(self.rate, _MARKER_HZ, _MARKER_RMS)
        self._pilot = _noise(self.rate, _PILOT_HZ, _PILOT_RMS)
        self._bins = slice(*(round(hertz / self.rate * _SEGMENT) for hertz in _PILOT_HZ))
        self._next = self._marker_from = self._next_search = self._lag = self._failures = 0
        self._last_verdict = np.zeros(self.inputs, bool), np.zeros(self.inputs, bool)
        self._obstacle = ""
        self._earlier: Lock | None = None
        try:
            if timed_by >= self.inputs:
                raise FlowError(f"there is no input ch{timed_by}; take more channels")
            self._find_delay()
        except BaseException:
            self.close()
            raise

    @property
    def delay(self) -> float:
        """In samples, from the output's buffer to the input's; NaN while it is unknown."""
        return self.lock.lag + self.lock.fraction if self.lock else math.nan

    def close(self) -> None:
        """Let go of the card."""
        self.player.close()

    def resume(self, after_underrun: bool = False) -> int:
        """After a rest. Gives the number that the next sample to be played will have."""
        self.player.skip_ahead()
        self.play(np.zeros((self.player.fade + 2 * _SEGMENT, self._width)))
        # The couplings settle from here. A seam within a signal must also show as a gap.
        seam = self.player.end if after_underrun else self.player.end - 2 * _SEGMENT
        self._faded.append(range(seam, seam + 1))
        return self.player.end

    def play(self, values: Floats, marks: NDArray[np.uint8] | None = None) -> None:
        """(samples, channels) within ±1. What is NaN is played as silence, and returns as NaN."""
        first = self.player.end
        if len(missing := np.flatnonzero(np.isnan(values).any(axis=1))):
            self._faded.append(range(first + missing[0], first + missing[-1] + 1))
        noise = self._pilot if self.lock else self._marker
        added = noise.take(np.arange(first, first + len(values)), mode="wrap")
        sound = (np.nan_to_num(values) + added[:, None]).clip(-1, 1)
        self._unfiled.append(Samples(start=first, values=sound, marks=marks))
        self.player.write(sound)

    def returned(self) -> Samples | None:
        """What has come back and been checked since the last call. NaN where the check failed."""
        self.player.poll()
        self._file()
        if self.lock:
            return self._checked(self.lock)
        if self._heard.end >= self._next_search:
            # A search is dear, and a cable may be out for long.
            is_overdue = self._heard.end > self._marker_from + LONGEST_DELAY_SECONDS * self.rate
            self._next_search = self._heard.end + (2 * _SEARCHED if is_overdue else _SEARCHED // 2)
            self._search()
        return None

    @property
    def accounted_for(self) -> int:
        """The samples before this number have come back, or never will."""
        due = self._heard.end - self._lag - _SEGMENT
        return min(self._next, due) if self.lock else min(self.player.end, due)

    def run_out(self) -> Iterator[Samples]:
        """Play no more, and give what is still on its way."""
        end = self.player.end
        self.play(np.zeros((self.player.fade + 3 * _SEGMENT, self._width)))
        while self.accounted_for < end:
            self.player.poll(0.05)
            if (samples := self.returned()) and samples.start < end:
                yield samples[: end - samples.start]

    def carry(self, values: Floats, progress: Callable[[float], None] = lambda _: None) -> Samples:
        """Play one whole signal, again if need be, until it has come back unbroken.

        `progress` is told the share that has come back.
        """
        # Mirrored, the signal ends with no click, which would ring back into it.
        tail = values[-2 : -2 - _SEGMENT : -1]
        tail = tail * np.cos(np.linspace(0, np.pi / 2, len(tail)))[:, None] ** 2
        for attempt in range(_ATTEMPTS):
            if attempt:
                self._notify("part of a signal was lost on its way round; playing it again")
            self.returned()
            if not self.lock:
                self._find_delay()
            first = self.resume()
            self.play(np.concatenate([values, tail]))
            chunks = []
            for chunk in self.run_out():
                chunks.append(chunk)
                progress(min(1.0, max(0.0, (chunk.end - first) / len(values))))
            whole = Samples.join(chunks) if chunks else None
            if whole and whole.start <= first and whole.end >= first + len(values):
                whole = whole[first - whole.start :][: len(values)]
                if not np.isnan(whole.values).any():
                    return whole
        raise FlowError(
            f"the loop broke {_ATTEMPTS} times in a row; check the cable, and close other programs"
        )

    def _find_delay(self) -> None:
        """Play the marker alone until it has been heard."""
        self.player.skip_ahead()
        self._marker_from = self.player.end
        end = self.player.end + round((LONGEST_DELAY_SECONDS + 2) * self.rate)
        while not self.lock:
            if self.player.position > end:
                raise FlowError(self._obstacle)
            while self.player.end < self.player.position + self.rate / 2:
                self.play(np.zeros((4 * _SEGMENT, self._width)))
            self.player.poll(0.05)
            self.returned()

    def _file(self) -> None:
        """Move what is new into the histories."""
        longest = round(LONGEST_DELAY_SECONDS * self.rate)
        sent_from = self._next if self.lock else self._heard.end - _SEARCHED - longest
        heard_from = self._next + self._lag if self.lock else self._heard.end - _SEARCHED
        _extend(self._sent, self._unfiled, sent_from - _SEGMENT, silent=True)
        _extend(self._heard, list(map(self._samples, self._deliveries)), heard_from - _SEGMENT)
        settled = sent_from - SETTLING_SECONDS * self.rate
        self._faded = [each for each in self._faded if each.stop > settled]
        self._faded += [each.faded for each in self._deliveries if each.faded]
        self._unfiled.clear()
        self._deliveries.clear()

    def _samples(self, delivery: Delivery) -> Samples:
        frames = np.frombuffer(delivery.data, np.float32).reshape(-1, self.player.opened.channels)
        return Samples(start=delivery.first, values=frames[:, : self.inputs].astype(np.float64))

    def _search(self) -> None:
        sent, heard, opened = self._sent, self._heard, self.player.opened
        first = max(sent.start, self._marker_from)
        self._obstacle = self._obstacle or (
            f"nothing that '{opened.output.name}' plays comes back on ch{self._timed_by} of "
            f"'{opened.device.name}'; join them with a cable, and unmute both"
        )
        if min(sent.end, heard.end) - max(first, heard.start) < _SEARCHED:
            return
        x = sent.values[:, first - sent.start : heard.end - sent.start]
        y = np.nan_to_num(heard.values[:, -_SEARCHED:])
        feeder = x[min(self._timed_by, len(x) - 1)]
        band = _MARKER_HZ[0] / self.rate, _MARKER_HZ[1] / self.rate
        at, peak = transfer.whole_lag(feeder, y[self._timed_by], band)
        played = range(first + at, first + at + _SEARCHED)
        if peak < _PLAIN_PEAK or any(_overlap(played, each) for each in self._faded):
            return
        found = transfer.welch(x[:, at : at + _SEARCHED], y, self.rate, _SEGMENT)
        gain, noise = found.gain[:, self._bins], found.noise[:, self._bins].sum(axis=1)
        pilot = transfer.power(transfer.segment_spectra(self._pilot[:_SEARCHED], _SEGMENT))
        heard_pilot = transfer.power(gain) @ pilot.mean(axis=0)[self._bins]
        noise[~(noise < _MOST_NOISE * heard_pilot)] = np.inf
        if noise[self._timed_by] == np.inf:
            self._obstacle = (
                f"what comes back on ch{self._timed_by} is too faint, clipped or unsteady to be "
                "timed; check the cable, set the levels so that it is about as loud as what is "
                "played, turn off audio enhancements, and use the output and input of one card"
            )
            return
        timed = found._replace(xx=found.xx[min(self._timed_by, len(x) - 1)])
        timed = timed._replace(xy=found.xy[self._timed_by])
        fraction = transfer.fine_delay(timed, _TIMING_HZ) * self.rate
        if abs(fraction) > _HOP / 4:
            return
        self._lag = heard.end - _SEARCHED - played.start
        timing = (_TIMING_HZ[0] <= found.frequency) & (found.frequency <= _TIMING_HZ[1])
        level = transfer.power(found.gain[:, timing]).mean(axis=1)
        self.lock = Lock(self._lag, fraction, gain, noise, level, np.zeros(self.inputs, bool))
        # The marker that is still on its way is no part of any signal.
        self._next, self._failures, self._obstacle = self.player.end + _HOP, 0, ""
        self._last_verdict = np.ones(self.inputs, bool), np.zeros(self.inputs, bool)
        if self._earlier:
            self._notify(f"the loop is closed again, with a delay of {self.delay:.3f} samples")
            self._keep_lost_inputs(self.lock, self._earlier)
        self._earlier = self.lock

    def _keep_lost_inputs(self, lock: Lock, earlier: Lock) -> None:
        """An open input still hears its neighbour faintly, which must not pass for the signal."""
        lock.lost[:] = (lock.level < _CROSSTALK * earlier.level) & np.isfinite(earlier.noise)
        lock.lost[self._timed_by] = False
        cycles = np.arange(self._bins.start, self._bins.stop) / _SEGMENT
        turn = np.exp(-2j * np.pi * cycles * (lock.fraction - earlier.fraction))
        for n in np.flatnonzero(lock.lost):
            lock.gain[n] = earlier.gain[n] * turn
            lock.noise[n], lock.level[n] = earlier.noise[n], earlier.level[n]
            self._notify(f"nothing comes back on ch{n}, which is a gap until its cable is back")

    def _checked(self, lock: Lock) -> Samples | None:
        """A sample passes if both segments that hold it came back as the marker foretold."""
        sent, heard, first = self._sent, self._heard, self._next
        count = (min(sent.end, heard.end - lock.lag) - first) // _HOP - 1
        if count < 1:
            return None
        span = (count + 1) * _HOP
        x = sent.values[:, first - sent.start :][:, :span]
        y = heard.values[:, first + lock.lag - heard.start :][:, :span]
        foretold = transfer.segment_spectra(x, _SEGMENT)[..., self._bins] * lock.gain[:, None]
        misfit = transfer.power(transfer.segment_spectra(y, _SEGMENT)[..., self._bins] - foretold)
        allowed = _MOST_MISFIT * transfer.power(foretold).sum(axis=2) + 3 * lock.noise[:, None]
        loud = np.abs(y).reshape(len(y), -1, _HOP).max(axis=2) >= _CLIP_LEVEL
        clipped = (loud[:, :-1] | loud[:, 1:]).T
        failed = ~(misfit.sum(axis=2) <= allowed).T & ~clipped
        starts = first + _HOP * np.arange(count)
        unplayed, unsettled = np.zeros((2, count), bool)
        for each in self._faded:
            unplayed |= (starts < each.stop + _HOP) & (starts + _SEGMENT > each.start)
            late = starts - SETTLING_SECONDS * self.rate
            unsettled |= (late < each.stop) & (starts + _SEGMENT > each.start)
        self._count_failures((failed & ~lock.lost)[~unplayed].any(axis=1))
        failed |= unplayed[:, None]
        failed, clipped, self._last_verdict = (
            _either(self._last_verdict[0], failed),
            _either(self._last_verdict[1], clipped),
            (failed[-1], clipped[-1]),
        )
        self._next += count * _HOP
        positions = np.arange(first, self._next, dtype=np.float64) + (lock.lag + lock.fraction)
        values = read_between(heard, self._interpolator, first, positions).values
        values[failed.repeat(_HOP, axis=0)] = np.nan
        marks = clipped * np.uint8(Mark.CLIPPED) | unsettled[:, None] * np.uint8(Mark.UNSETTLED)
        marks = marks.repeat(_HOP, axis=0)
        if (carried := sent.marks_within(np.arange(first, self._next), 1)) is not None:
            marks |= carried
        return Samples(start=first, values=values, marks=marks if marks.any() else None)

    def _count_failures(self, failed: Bools) -> None:
        """A click passes by itself. After a slip, or with another cable, the delay is sought."""
        for each in failed:
            self._failures = self._failures + 1 if each else 0
        if self._failures >= _PATIENCE_SEGMENTS:
            self.lock, self._marker_from = None, self.player.end
            self._notify(
                "what comes back is no longer what was played: the cable is out, or a sample has "
                "slipped. Reports are gaps until the delay is found again"
            )


def _noise(rate: float, band: tuple[float, float], rms: float) -> Floats:
    """One period of it, flat in the band and with nothing outside."""
    hertz = np.fft.rfftfreq(_NOISE_PERIOD, 1 / rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(hertz)))
    noise = np.fft.irfft(phases * ((band[0] < hertz) & (hertz < band[1])))
    return np.asarray(noise * (rms / noise.std()))


def _extend(history: History, chunks: list[Samples], keep_from: int, silent: bool = False) -> None:
    """Add the chunks in one go. What lies between them is silence, or else is missing."""
    if not chunks:
        return
    pieces, end = [], history.end if history.begun else chunks[0].start
    for chunk in chunks:
        if chunk.start > end:
            filling = np.full((chunk.start - end, len(history.values)), 0.0 if silent else np.nan)
            pieces.append(Samples(start=end, values=filling))
        pieces.append(chunk)
        end = chunk.end
    history.append(Samples.join(pieces), keep_from)


def _either(before: Bools, segments: Bools) -> Bools:
    """For each hop, from the segment that begins with it and the one that ends with it."""
    return np.asarray(segments | np.vstack([before, segments[:-1]]))


def _overlap(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop
