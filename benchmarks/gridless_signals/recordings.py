"""The real recordings that `gridless` is measured on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from flowblocks import estimate
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ReadOptions

FOLDER = Path(__file__).parents[3] / "shared/recordings"


class Real(NamedTuple):
    """Some channels of a recording."""

    file: str
    channel: str | None  # None for all
    nominal: int

    @property
    def label(self):
        return f"{Path(self.file).name}, {self.channel or 'all channels'}"

    def read(self):
        """The first minute's samples, and their rate."""
        recording = open_recording(FOLDER / self.file, ReadOptions())
        values = np.vstack([chunk.values for chunk in recording.read(0)])
        wanted = [self.channel in (None, c.name) and c.waveform for c in recording.channels]
        return values[: round(60 * recording.sample_rate), wanted], recording.sample_rate

    def measure(self, samples, rate, **settings):
        return estimate(samples, rate, "gridless", self.nominal, self.nominal, **settings)


SWING = Real("comtrade/recorder_power_swing.cfg", None, 50)
REAL = [
    Real("wav/pyenf_60hz_44k1_stereo.wav", "ch0", 60),
    Real("comtrade/relay_850_nrates0.cfg", "J2 -VA", 50),
    Real("comtrade/relay_850_nrates0.cfg", "J1 -IA", 50),
    Real("comtrade/relay_83_rates.cfg", "UA", 50),
    SWING,
    Real("comtrade/recorder_multirate.cfg", None, 50),
    Real("comtrade/transformer_float32.cfg", None, 60),
    Real("wav/whu_001_ref.wav", "ch0", 50),
    Real("wav/iith_clipped.wav", "ch0", 50),
]


def frequency_noise(found):
    """In mHz: the RMS difference of the first channel's `ok` frequency from its running median."""
    track = found.frequency[10:, 0][found.valid[10:, 0]]
    return 1e3 * np.std(track - median_filter(track, 21, mode="mirror"))
