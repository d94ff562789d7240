from dataclasses import replace
from pathlib import Path

import numpy as np

from flowblocks.core.block import Block
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Channel, Stream

from ...calibration import file
from ...device import clock_of
from ...timing.device_clock import CALIBRATED_TOLERANCE


class Calibration(Block):
    """Apply a file from `flowblocks calibrate`. Put it straight after the source.

    The clock error goes into the sample rate and offsets and gains into the samples. Delays and
    coupling corners stay there, and estimators divide them out at each component's own frequency.
    Samples that are calibrated already, as those of a recording may be, pass as they are.
    """

    path: Path | None = param(None, "The file; with none, samples pass as they are.", file="read")

    def configure(self, stream: Stream) -> Stream:
        self._input = stream
        known = file.load(self.path).by_labels(stream) if self.path else file.Calibration()
        self._known = known
        self._its = [name for name in stream.names if name in known.channels or not known.channels]
        channels = [channel for channel in stream.channels if channel.name in self._its]
        self._is_done = any(channel.calibrated or channel.corrected for channel in channels)
        if self.path is None or self._is_done:
            return stream
        self._gains = np.array([known.channel(name).gain or 1.0 for name in stream.names])
        self._offsets = np.array([known.channel(name).offset or 0.0 for name in stream.names])
        return replace(
            stream,
            sample_rate=stream.sample_rate * known.speed,
            channels=tuple(self._corrected(channel) for channel in stream.channels),
            duration=stream.duration and stream.duration / known.speed,
            truth=None,
        )

    def _corrected(self, channel: Channel) -> Channel:
        known = self._known.channel(channel.name)
        channel = replace(channel, responses=(*channel.responses, *known.responses))
        if known.gain is None:
            return replace(channel, corrected=True) if channel.name in self._its else channel
        return replace(channel, unit=known.unit or "", calibrated=True)

    def start(self) -> None:
        if self.path and self._is_done:
            self.notify("its input is calibrated already, so it passes as it is")
            return
        # Not in `configure`: in a mere check, a device's rate and channels are guesses.
        known, names = self._known, self._input.names
        known.require_rate(self._input.sample_rate)
        if known.clock_ppm is not None and (clock := clock_of(self._input)):
            clock.expected *= known.speed
            clock.tolerance = CALIBRATED_TOLERANCE
        if unused := ", ".join(name for name in known.channels if name not in names):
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
