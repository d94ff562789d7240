"""`filter` and `resample` in a running graph, beside SciPy on the same samples at once."""

from fractions import Fraction

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.measure import best_seconds, report
from flowblocks import Channel, Graph, Run, Samples, Source, Stream

VALUES = 1 << 21
CHUNK_VALUES = 1 << 16


class Noise(Source):
    examines_itself = True

    def __init__(self, rate: float, channels: int) -> None:
        super().__init__()
        self.rate = rate
        self.values = np.random.default_rng(0).standard_normal((VALUES // channels, channels))

    def configure(self) -> Stream:
        channels = tuple(Channel(f"ch{n}") for n in range(self.values.shape[1]))
        return Stream(self.rate, channels, duration=len(self.values) / self.rate)

    def produce(self):
        size = CHUNK_VALUES // self.values.shape[1]
        for start in range(0, len(self.values), size):
            yield Samples(start=start, values=self.values[start : start + size])


def compare(what: str, source: Noise, block: str, settings: dict, name: str, theirs) -> None:
    graph = Graph()
    graph.add("noise", source)
    graph.add("tested", block, **settings)
    graph.connect("noise -> tested")
    ours, baseline = best_seconds(lambda: Run(graph).run(), 3), best_seconds(theirs, 3)
    report(
        f"`{block}`, {what}",
        f"{VALUES / ours / 1e6:.0f} million samples/s, {baseline / ours:.2f} of SciPy's",
        f"`{name}`: {VALUES / baseline / 1e6:.0f}",
    )


def filtering(channels: int, kind: str, **corners: float) -> None:
    source = Noise(48_000.0, channels)
    sections = butter(4, np.squeeze([*corners.values()]), kind, output="sos", fs=source.rate)
    what, settings = f"{kind}, {channels} ch", {"kind": kind, **corners}
    compare(
        what, source, "filter", settings, "sosfilt", lambda: sosfilt(sections, source.values, 0)
    )


def resampling(channels: int, rate: float, new: float) -> None:
    source = Noise(rate, channels)
    up, down = Fraction(new / rate).limit_denominator(1000).as_integer_ratio()

    def theirs() -> None:  # With its own filter, which is shorter and 25 dB poorer.
        resample_poly(source.values, up, down)

    what = f"{rate:g} to {new:g} Hz, {channels} ch"
    compare(what, source, "resample", {"sample_rate": new}, "resample_poly", theirs)


def main() -> None:
    filtering(1, "lowpass", high=800)
    filtering(6, "bandstop", low=70, high=80)
    resampling(1, 48_000, 5000)
    resampling(2, 44_100, 48_000)
    resampling(1, 5000, 12_800)
    resampling(6, 30707.244140625, 5000)


if __name__ == "__main__":
    main()
