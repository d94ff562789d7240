"""The scheduler, the prefilter, and what a call costs before it has much to measure."""

import numpy as np
from scipy.signal import upfirdn

from benchmarks.measure import best_seconds, fft_seconds, report
from flowblocks import Block, Channel, Graph, Run, Samples, Source, Stream, estimate, param
from flowblocks.dsp.decimation import LowPass
from flowblocks.signals.synthetic import BASE_SIGNAL

RATE = 48_000.0


class Repeat(Source):
    """The same chunk again and again."""

    examines_itself = True

    size: int = param(8192)
    count: int = param(1000)

    def configure(self) -> Stream:
        self.values = np.random.default_rng(0).standard_normal((self.size, 1))
        return Stream(RATE, (Channel("x"),), duration=self.size * self.count / RATE)

    def produce(self):
        return (Samples(start=n * self.size, values=self.values) for n in range(self.count))


class Multiply(Block):
    def process(self, samples: Samples) -> Samples:
        return samples.with_values(samples.values * 1.001)


def chain_seconds(source: Repeat, *blocks) -> float:
    graph = Graph()
    for number, block in enumerate([source, *blocks]):
        graph.add(f"b{number}", block)
    graph.connect(*graph.blocks)
    return best_seconds(lambda: Run(graph).run())


def multiply_chain() -> None:
    source = Repeat(count=5000)
    ours = chain_seconds(source, *(Multiply() for _ in range(5)))

    def bare() -> None:
        for _ in range(source.count):
            source.values * 1.001 * 1.001 * 1.001 * 1.001 * 1.001

    millions = source.size * source.count / 1e6
    report(
        "five Python multiply blocks, 8192 samples a chunk",
        f"{millions / ours:.0f} million samples/s",
        f"a bare NumPy loop: {millions / best_seconds(bare):.0f}",
    )


def prefilter() -> None:
    source = Repeat(size=65_536, count=200)
    ours = chain_seconds(source, "anti_alias")
    low_pass = LowPass(RATE, 9, 800.0)  # What the block designs at this rate.
    samples = source.values[:, 0]
    theirs = source.count * best_seconds(lambda: upfirdn(low_pass.taps, samples, down=9), 50)
    millions = source.size * source.count / 1e6
    report(
        f"`anti_alias` from 48 kHz, {len(low_pass.taps)} taps",
        f"{millions / ours:.0f} million samples/s",
        f"`upfirdn`: {millions / theirs:.0f}",
    )


def short_call() -> None:
    samples = BASE_SIGNAL.but(snr=60).samples(5000, 0.1)
    taken = best_seconds(lambda: estimate(samples, 5000), 100)
    report(
        "`estimate` on 0.1 s of the base signal",
        f"{taken * 1e3:.2f} ms",
        f"5000-point FFT {fft_seconds() * 1e6:.1f} µs",
    )


def main() -> None:
    multiply_chain()
    prefilter()
    short_call()


if __name__ == "__main__":
    main()
