"""The source that plays an array of the calling program."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel, Stream
from flowblocks.core.threads import read_ahead
from flowblocks.formats.first_look import survey_array
from flowblocks.formats.inspection import SampleInspection
from flowblocks.formats.recording import chunk_rows

MAX_CHANNELS = 1024
_FEWEST_ROWS = 1 << 14


class ArraySource(GridSource):
    """Plays (samples,) or (samples, channels). NaN or a mask marks a missing sample."""

    def __init__(
        self,
        samples: ArrayLike,
        sample_rate: float,
        names: Sequence[str] = (),
        unit: str = "",
        nominal: int | None = None,
    ) -> None:
        super().__init__(**{} if nominal is None else {"nominal": nominal})
        values = _waveform(samples)
        self._array = values.reshape(len(values), -1)
        if not isinstance(np.asarray(sample_rate)[()], Real) or not 0 < sample_rate < math.inf:
            raise FlowError(f"the sample rate must be a number of Hz above 0, not {sample_rate!r}")
        count = self._array.shape[1]
        given = [names] if isinstance(names, str) else list(map(str, names))
        if given and not len(set(given)) == len(given) == count:
            raise FlowError(f"needs {count} different names, one a channel", parameter="names")
        titles = [title for title in getattr(samples, "columns", ()) if isinstance(title, str)]
        given = given or (titles if len(set(titles)) == count else [])  # Those of a DataFrame.
        channels = tuple(Channel(name, unit) for name in given or [f"ch{n}" for n in range(count)])
        rate = float(sample_rate)
        self._stream = Stream(rate, channels, duration=len(values) / rate)
        if nominal is None:
            self.found_nominal = survey_array(self._array, rate).nominal

    def configure(self) -> Stream:
        return self.on_grid(self._stream)

    def produce(self) -> Iterator[Samples]:
        size = max(_FEWEST_ROWS, chunk_rows(self._array.shape[1]))
        chunks = SampleInspection(self._stream.sample_rate).recorded(self._chunks(size))
        return read_ahead(chunks) if len(self._array) > 2 * size else chunks

    def _chunks(self, size: int) -> Iterator[Samples]:
        for start in range(0, len(self._array), size):
            values = np.asarray(self._array[start : start + size], np.float64)
            yield Samples(start=start, values=values)


def _waveform(samples: ArrayLike) -> NDArray[Any]:
    values = np.asanyarray(samples)
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2) or not values.size:
        raise FlowError(
            "samples must be real numbers shaped (samples,) or (samples, channels), "
            f"not {values.dtype} shaped {values.shape}"
        )
    if values.ndim == 2 and values.shape[1] > MAX_CHANNELS:
        raise FlowError(
            f"shape {values.shape} has over {MAX_CHANNELS} channels; "
            "if they are in rows, pass samples.T"
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    return np.asarray(values)
