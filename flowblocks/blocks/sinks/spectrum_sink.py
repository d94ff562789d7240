from contextlib import closing
from pathlib import Path

import numpy as np

from flowblocks.blocks.base.file_sink import FileSink
from flowblocks.blocks.base.phasor_block import MIN_GAIN
from flowblocks.core.chunks import Samples
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import longest_run
from flowblocks.dsp.spectrum import Spectrum, amplitude_spectrum
from flowblocks.formats.logs import CsvLog

MAX_LENGTH = 1 << 20
_MIN_LENGTH = 8


class SpectrumSink(FileSink):
    """Keep an averaged RMS spectrum, from half-overlapping Hann windows that hold no gap.

    `flowblocks run` prints its strongest tones; from Python, call `spectrum()`. The prefilter's
    droop is divided out; where it passes under a tenth, there is no value.
    """

    resolution: float = param(1.0, "Spacing of the bins.", unit="Hz", min=0.01, max=100)
    averages: int = param(8, "Windows in the running average of power.", min=1, max=10**9)
    path: Path | None = param(None, "A CSV file for the last spectrum.", file="write")

    def configure(self, stream: Stream) -> None:
        self.stream = stream
        self._length = int(np.clip(stream.sample_rate / self.resolution, _MIN_LENGTH, MAX_LENGTH))
        self._history = History(len(stream.channels))
        self._next: int | None = None
        self._counts = np.zeros(len(stream.channels))
        self._latest: Spectrum | None = None
        self._longest = np.empty((0, len(stream.channels)))
        """The longest stretch without a gap, which serves if no window is whole."""

    def process(self, samples: Samples) -> None:
        history = self._history
        self._next = samples.start if self._next is None else self._next
        history.append(samples, keep_from=self._next)
        while self._next + self._length <= history.end:
            self._average_in(history.values[:, self._next - history.start :][:, : self._length])
            self._next += self._length // 2

    def finish(self) -> None:
        if self._latest is None:
            self._keep_if_longer(self._history.values)
            if len(self._longest) >= _MIN_LENGTH:
                self._average_in(self._longest.T)
        if self.path and (spectrum := self.spectrum()):
            bins, channel = np.indices(spectrum.rms.shape).reshape(2, -1)
            names = np.array(self.stream.names, object)
            columns = spectrum.frequency[bins], names[channel], spectrum.rms.ravel()
            rows = dict(zip(("frequency", "channel", "rms"), columns, strict=True))
            with closing(CsvLog(self.next_path())) as log:
                log.write(rows)

    def spectrum(self) -> Spectrum | None:
        """The average so far, with `frequency` and `rms` (bins, channels). Any thread may ask."""
        if (latest := self._latest) is None:
            return None
        gain = np.abs([channel.gain_at(latest.frequency) for channel in self.stream.channels]).T
        return latest._replace(rms=latest.rms / np.where(gain < MIN_GAIN, np.nan, gain))

    def _average_in(self, channels: Floats) -> None:
        with np.errstate(invalid="ignore"):
            frequency, rms = amplitude_spectrum(channels.T, self.stream.sample_rate)
        whole = np.isfinite(rms[0])
        if self._latest is None and not whole.any():
            self._keep_if_longer(channels)
            return
        self._counts = np.minimum(self._counts + whole, self.averages)
        if self._latest is not None:
            old = self._latest.rms
            mixed = np.sqrt(old**2 + (rms**2 - old**2) / np.maximum(self._counts, 1))
            rms = np.where(whole, np.where(np.isnan(old), rms, mixed), old)
        self._latest = Spectrum(frequency, rms)

    def _keep_if_longer(self, channels: Floats) -> None:
        present = ~np.isnan(channels).all(axis=1)
        stretch = channels.T[longest_run(channels[present].T)] if present.any() else self._longest
        self._longest = max(self._longest, stretch, key=len)
