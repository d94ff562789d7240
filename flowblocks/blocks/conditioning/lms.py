from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, overridden_by, param
from flowblocks.core.status import Mark
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools, Floats
from flowblocks.dsp.lms import MAX_BANDWIDTH, MIN_BANDWIDTH, Canceller, TransversalFilter

MIN_CYCLE, MAX_CYCLE = 6, 5000
"""Samples in a nominal cycle."""
_KEPT_SECONDS = 5
_CANCELLER_SETTINGS = ("harmonics", "smoothing", "bandwidth", "max_error")


class Lms(Block, OnGrid):
    """An adaptive filter that takes out DC, harmonics and noise, and shifts no phase.

    It learns the harmonics against references that follow the mains frequency, and subtracts
    them. At the start, after a dropout and after a sudden change it holds its output back for four
    to eight cycles, learns from them, and then catches up. Interharmonics stay. Reports are
    flagged `poor_fit` where over `max_error` of the signal is neither fundamental nor harmonic.

    With a clean signal wired to `desired`, it is instead the textbook filter, one cycle long, that
    learns to turn its input into that signal.
    """

    harmonics: int = param(
        25, "The highest harmonic to cancel.", min=1, max=50, overruled=overridden_by("desired")
    )
    smoothing: float = param(
        0.002,
        "Noise is averaged over this long, and so are steps.",
        unit="s",
        min=0,
        max=0.005,
        overruled=overridden_by("desired"),
    )
    step: float = param(
        0.1,
        "With `desired`: the normalised step size.",
        min=1e-4,
        max=1,
        overruled=only_with("desired"),
    )
    bandwidth: float = param(
        100 * MAX_BANDWIDTH,
        "The widest loop bandwidth of a harmonic, as a share of the mains frequency. Narrow loops "
        "follow changes more slowly, but alter interharmonics less.",
        unit="%",
        min=100 * MIN_BANDWIDTH,
        max=100 * MAX_BANDWIDTH,
        overruled=overridden_by("desired"),
    )
    max_error: float = param(
        3.0,
        "Flag reports where more of the signal than this is neither fundamental nor harmonic. "
        "Raise it before an estimator that models interharmonics.",
        unit="%",
        above=0,
        max=100,
        overruled=overridden_by("desired"),
    )

    _cancellers: Sequence[Canceller] = ()
    _filters: Sequence[TransversalFilter] = ()
    _errors: tuple[Samples, ...] = ()

    def weights(self, channel: int) -> Floats:
        """For displays: the RMS of DC and each harmonic as learnt, or with `desired` the taps."""
        filters = self._filters or self._cancellers
        return filters[channel].weights if channel < len(filters) else np.empty(0)

    def recent_error(self) -> Samples | None:
        """For displays: the error's RMS over a cycle, as a share of the output's.

        With `desired`, it is instead the error itself.
        """
        return Samples.join(errors) if (errors := self._errors) else None

    def configure(self, samples: Stream, desired: Stream | None = None) -> Stream:
        idle = ("step",) if desired is None else _CANCELLER_SETTINGS
        if name := next((name for name in idle if name in self.given()), None):
            when = "with" if desired is None else "without"
            raise FlowError(f"works only {when} a wire to 'desired'; remove it", parameter=name)
        samples = self.on_grid(samples)
        rate, count, nominal = samples.sample_rate, len(samples.channels), samples.nominal
        cycle = rate / nominal
        if not MIN_CYCLE <= cycle <= MAX_CYCLE:
            raise FlowError(
                f"takes {MIN_CYCLE * nominal} to {MAX_CYCLE * nominal} samples/s, not "
                f"{rate:g}; "
                + ("put anti_alias before it" if cycle > MAX_CYCLE else "sample faster")
            )
        self._held: Samples | None = None
        self._errors, self._filters, self._kept = (), (), round(_KEPT_SECONDS * rate)
        if desired is None:
            half = int(self.smoothing * rate / 2)
            self._cancellers = [
                Canceller(cycle, self.harmonics, half, self.bandwidth / 100) for _ in range(count)
            ]
            return replace(samples, latency=samples.latency + half / rate)
        if len(desired.channels) != count:
            raise FlowError(
                f"'desired' has {len(desired.channels)} channels and 'samples' has {count}; "
                "give each channel its own desired signal"
            )
        self._filters = [TransversalFilter(cycle, self.step) for _ in range(count)]
        channels = zip(desired.channels, samples.names, strict=True)
        return replace(
            self.on_grid(desired),
            channels=tuple(replace(channel, name=name) for channel, name in channels),
            latency=max(samples.latency, desired.latency),
        )

    def process(self, samples: Samples, desired: Samples | None = None) -> Samples | None:
        if desired is not None:
            pairs = zip(self._filters, samples.values.T, desired.values.T, strict=True)
            values, unclean = _stacked([adapt(given, wanted) for adapt, given, wanted in pairs])
            self._keep(samples.start, desired.values - values)
            return _marked(samples, values, unclean)
        held = Samples.join([self._held, samples]) if self._held else samples
        self._held = replace(held, utc_ns=samples.utc_ns)
        return self._cancel(samples.values, last=False)

    def finish(self) -> Samples | None:
        return self._cancel(self._held.values[:0], last=True) if self._held else None

    def _cancel(self, values: Floats, last: bool) -> Samples | None:
        assert self._held
        for canceller, channel in zip(self._cancellers, values.T, strict=True):
            canceller.push(channel, last)
        count = min(canceller.ready for canceller in self._cancellers)
        if not count:
            return None
        ready, self._held = self._held[:count], self._held[count:]
        values, shares = _stacked([canceller.take(count) for canceller in self._cancellers])
        self._keep(ready.start, shares)
        return _marked(ready, values, ~(shares <= self.max_error / 100))

    def _keep(self, start: int, errors: Floats) -> None:
        """The tuple is replaced whole, as another thread may be reading it."""
        newest = Samples(start=start, values=errors)
        stale = bool(self._errors) and self._errors[0].end < newest.end - self._kept
        self._errors = (*self._errors[stale:], newest)


def _stacked(channels: Sequence[tuple[NDArray[Any], ...]]) -> list[NDArray[Any]]:
    return [np.stack(each, axis=1) for each in zip(*channels, strict=True)]


def _marked(samples: Samples, values: Floats, unclean: Bools) -> Samples:
    cleaned = replace(samples, values=values)
    return cleaned.marked(unclean * np.uint8(Mark.UNSETTLED)) if unclean.any() else cleaned
