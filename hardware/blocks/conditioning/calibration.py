from dataclasses import replace
from pathlib import Path

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream

from ...calibration import file
from ...device import LoopStream, clock_of
from ...timing.device_clock import CALIBRATED_TOLERANCE


class Calibration(Block):
    """Apply a file from `flowblocks calibrate`. Put it straight after the source.

    The clock error goes into the sample rate and offsets and gains into the samples. Delays,
    corners and curves stay there, and estimators divide them out at each component's own frequency.
    Samples that are calibrated already, as those of a recording may be, pass as they are.
    """

    path: Path | None = param(None, "The file; with none, samples pass as they are.", file="read")

    def configure(self, stream: Stream) -> Stream:
        self._input = stream
        known = file.load(self.path).by_labels(stream) if self.path else file.FrontEndCalibration()
        self._known = known
        if self.path and isinstance(stream, LoopStream):
            return self._round_the_loop(stream)
        listed = {*known.channels, *known.response}
        self._its = [name for name in stream.names if name in listed or not listed]
        channels = [channel for channel in stream.channels if channel.name in self._its]
        self._is_done = any(channel.calibrated or channel.corrected for channel in channels)
        if self.path is None or self._is_done:
            return stream
        corrections = [known.correction(name) for name in stream.names]
        self._gains = np.array([each.factor for each in corrections])
        self._offsets = np.array([known.channel(name).offset or 0.0 for name in stream.names])
        return replace(
            stream,
            sample_rate=stream.sample_rate * known.speed,
            channels=tuple(map(self._corrected, stream.channels, corrections)),
            duration=stream.duration and stream.duration / known.speed,
            truth=None,
        )

    def _corrected(self, channel: Channel, correction: file.Correction) -> Channel:
        known = self._known.channel(channel.name)
        channel = replace(channel, responses=(*channel.responses, *correction.responses))
        if known.gain is None:
            return replace(channel, corrected=True) if channel.name in self._its else channel
        return replace(channel, unit=known.unit or "", calibrated=True)

    def _round_the_loop(self, stream: LoopStream) -> Stream:
        """Only the loop's curves apply: they hold all the rest, and one clock has no error."""
        self._is_done = any(channel.corrected for channel in stream.channels)
        if self._is_done:
            return stream
        self._known.require_loop(stream.sample_rate, stream.timed_by)
        corrections = [self._known.loop_correction(name) for name in stream.names]
        self._gains = np.array([each.factor for each in corrections])
        self._offsets = np.zeros(len(corrections))
        channels = tuple(
            replace(
                channel,
                responses=(*channel.responses, *each.responses),
                corrected=True,
                calibrated=bool(each.responses),
            )
            for channel, each in zip(stream.channels, corrections, strict=True)
        )
        return replace(stream, channels=channels)

    def start(self) -> None:
        if self.path and self._is_done:
            self.notify("its input is calibrated already, so it passes as it is")
            return
        # Not in `configure`: in a mere check, a device's rate and channels are guesses.
        known, names = self._known, self._input.names
        if isinstance(self._input, LoopStream):
            if self.path and (lacking := [name for name in names if name not in known.loop]):
                self.notify(f"there is no curve for {', '.join(lacking)}, which passes as it is")
            return
        known.require_rate(self._input.sample_rate)
        if known.loop and not (known.response or known.channels):
            self.notify(
                "the file holds only a loop's curves. They include the card's output, which this "
                "signal has not passed, so they are not applied; see `calibrate response --help`"
            )
        if known.clock_ppm is not None and (clock := clock_of(self._input)):
            clock.expected *= known.speed
            clock.tolerance = CALIBRATED_TOLERANCE
        if unused := ", ".join(
            name for name in known.channels | known.response if name not in names
        ):
            if not self._its:
                raise FlowError(
                    f"the calibration is for {unused}, but the channels here are "
                    f"{', '.join(names)}; put this block straight after the source"
                )
            self.notify(f"there is no channel {unused} to calibrate")

    def process(self, samples: Samples) -> Samples:
        if self.path is None or self._is_done:
            return samples
        return samples.with_values((samples.values - self._offsets) * self._gains)
