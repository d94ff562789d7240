"""Blocks that run a recursive filter."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowblocks.blocks.base.grid import OnGrid
from flowblocks.blocks.base.phasor_block import MIN_GAIN
from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import only_with, param
from flowblocks.core.status import Mark
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Bools
from flowblocks.dsp.butterworth import Butterworth, Kind, run_sections
from flowblocks.dsp.changes import ChangeWatch

_LOWEST_CORNER = 1e-6
"""Of the sample rate. Below it, rounding would move the poles."""
_LONG_AGO = -(1 << 62)


class RecursiveFilter(Block, OnGrid):
    """Write `design`. This keeps time, phase, gaps and marks right."""

    def design(self, sample_rate: float) -> Butterworth:
        """The filter for this rate."""
        raise NotImplementedError

    def corner_of(self, parameter: str, sample_rate: float) -> float:
        """A parameter's value, if a filter can have that corner."""
        corner: float = getattr(self, parameter)
        if not _LOWEST_CORNER * sample_rate <= corner < 0.5 * sample_rate:
            raise FlowError(
                f"must be from {_LOWEST_CORNER * sample_rate:g} to under {sample_rate / 2:g} Hz at "
                f"{sample_rate:g} samples/s; change it, or resample first",
                parameter=parameter,
            )
        return corner

    def configure(self, stream: Stream) -> Stream:
        stream = self.on_grid(stream)
        rate, count, nominal = stream.sample_rate, len(stream.channels), stream.nominal
        design = self.design(rate)
        passes = abs(design(np.array([float(nominal)]))[0]) >= MIN_GAIN and nominal < rate / 2
        advance = max(0, round(design.group_delay(nominal) * rate)) if passes else 0
        design = self._design = replace(design, advance=advance)
        self._state = np.zeros((count, len(design.sections), 2))
        self._gaps = _Lingering(count, advance)
        self._marks = {mark: _Lingering(count, design.settling) for mark in Mark}
        self._watch = None
        if passes and design.rings_near(nominal):
            # The slower the filter, the longer a step takes to show in its output.
            cycles = max(1, round(advance / rate * nominal))
            self._watch = ChangeWatch(rate, count, cycles, design.settling // 2)
        self._first: int | None = None
        return replace(
            stream.delayed(advance / rate, advance / rate),
            channels=tuple(replace(c, responses=(*c.responses, design)) for c in stream.channels),
            truth=stream.truth if passes else None,
        )

    def process(self, samples: Samples) -> Samples:
        if self._first is None:
            self._first = samples.start
            count, length = samples.values.shape[1], self._design.settling
            self._marks[Mark.UNSETTLED] = _Lingering(count, length, samples.start)
        values, has_gaps = run_sections(self._design.sections, samples.values, self._state)
        missing = ~np.isfinite(samples.values) if has_gaps else None
        upsets = missing
        if self._watch and (changes := self._watch(values)) is not None:
            upsets = changes if missing is None else changes | missing
        if (blank := self._gaps.spread(samples, missing)) is not None:
            values[blank] = np.nan
        start = samples.start - self._design.advance
        filtered = replace(samples, start=start, values=values, marks=self._marked(samples, upsets))
        return filtered[self._first - start :] if start < self._first else filtered

    def _marked(self, samples: Samples, upsets: Bools | None) -> NDArray[np.uint8] | None:
        marks = None
        for mark, lingering in self._marks.items():
            flags = None if samples.marks is None else samples.marks & mark.value != 0
            if mark is Mark.UNSETTLED and upsets is not None:
                flags = upsets if flags is None else flags | upsets
            if (spread := lingering.spread(samples, flags)) is not None:
                marks = spread * np.uint8(mark) | (np.uint8(0) if marks is None else marks)
        return marks


class _Lingering:
    """Keeps each channel's flag up for `length` samples after it was last set."""

    def __init__(self, channels: int, length: int, since: int = _LONG_AGO) -> None:
        self._last, self._latest = np.full(channels, since), since
        self._length = length

    def spread(self, samples: Samples, flags: Bools | None) -> Bools | None:
        """None if no flag is up."""
        is_set = flags is not None and flags.any()
        if not is_set and self._latest + self._length < samples.start:
            return None
        numbers, last = np.arange(samples.start, samples.end)[:, None], self._last
        if is_set:
            last = np.maximum.accumulate(np.where(np.asarray(flags), numbers, last), axis=0)
            self._last, self._latest = last[-1].copy(), int(last[-1].max())
        return np.asarray(numbers <= last + self._length)


class Filter(RecursiveFilter):
    """A Butterworth low-pass, high-pass, band-pass or band-stop filter.

    A band lies between `low` and `high`; a low-pass or high-pass takes either as its one corner.
    The delay at the mains frequency is taken out of the time base, and estimators divide out the
    gain and phase of every tone that keeps a tenth of its size. Until the filter has settled, at
    the start, after a gap and after a step that makes it ring, reports are flagged `poor_fit`.
    """

    kind: Kind = param("lowpass", "What passes.")
    low: float | None = param(
        None,
        "The lower corner, 3 dB down.",
        unit="Hz",
        above=0,
        overruled=only_with("kind", "highpass", "bandpass", "bandstop"),
    )
    high: float | None = param(
        None,
        "The upper corner, 3 dB down.",
        unit="Hz",
        above=0,
        overruled=only_with("kind", "lowpass", "bandpass", "bandstop"),
    )
    order: int = param(4, "Each edge falls by 6 dB an octave for each order.", min=1, max=12)

    def design(self, sample_rate: float) -> Butterworth:
        given = [name for name in ("low", "high") if getattr(self, name) is not None]
        if self.kind.startswith("band"):
            if len(given) < 2:
                lacking = "high" if "low" in given else "low"
                raise FlowError(f"a {self.kind} needs both low and high", parameter=lacking)
        elif len(given) != 1:
            usual = "high" if self.kind == "lowpass" else "low"
            raise FlowError(f"a {self.kind} has one corner; give {usual} alone", parameter=usual)
        corners = tuple(self.corner_of(name, sample_rate) for name in given)
        if len(corners) == 2 and corners[1] < 1.0001 * corners[0]:
            raise FlowError(f"must be above low, which is {self.low:g} Hz", parameter="high")
        return Butterworth(self.kind, corners, self.order, sample_rate)


class DcBlock(RecursiveFilter):
    """Remove an offset, with a first-order high-pass whose gain and phase estimators divide out.

    It settles in 1.1 s divided by the corner in Hz; until then reports are flagged `poor_fit`.
    """

    corner: float = param(2.0, "What is slower than this is removed.", unit="Hz", above=0)

    def design(self, sample_rate: float) -> Butterworth:
        return Butterworth("highpass", (self.corner_of("corner", sample_rate),), 1, sample_rate)
