"""The harness that shows a block not to care how its input is cut.

`tests/blocks/test_chunking.py` puts every installed block through it with default settings. Use
`assert_cut_invariant` for other settings or input.
"""

from dataclasses import fields
from itertools import cycle

import numpy as np

from flowblocks import Channel, Graph, Mark, Run, Samples, Source, Stream
from flowblocks.signals.synthetic import BASE_SIGNAL

CUTS = {"whole": [10**9], "ragged": [1, 1, 2, 997, 3, 64, 1, 2500, 31], "small": [37]}


class Playback(Source):
    """Plays one chunk of samples in pieces of the given sizes."""

    examines_itself = True

    def __init__(self, samples, stream, sizes=(10**9,)):
        super().__init__()
        self.samples, self.stream, self.sizes = samples, stream, sizes

    def configure(self):
        return self.stream

    def produce(self):
        at = 0
        for size in cycle(self.sizes):
            if at >= len(self.samples):
                return
            yield self.samples[at : at + size]
            at += size


def stream_of(samples, rate, **changes):
    channels = tuple(Channel(f"ch{n}", "V") for n in range(samples.values.shape[1]))
    return Stream(rate, **{"channels": channels, "duration": len(samples) / rate, **changes})


def eventful_samples(rate=5000.0, duration=1.0):
    """Three noisy phases with a step, a gap and some clipping, beginning between UTC seconds."""
    signal = BASE_SIGNAL.but(phases=3, snr=60, steps=[{"time": 0.3 * duration, "angle": 10}])
    values = signal.samples(rate, duration)
    values[int(0.55 * len(values)) :][:7, 1] = np.nan
    marks = np.zeros(values.shape, np.uint8)
    marks[int(0.8 * len(values)), 0] = Mark.CLIPPED
    return Samples(start=0, utc_ns=1_700_000_000_123_456_789, values=values, marks=marks)


def play(build, samples, stream, sizes=(10**9,)):
    """Run a graph that `build(graph)` wires to the block `source`.

    Returns the joined output of the block that `build` names, or None if it names none.
    """
    graph = Graph()
    graph.add("source", Playback(samples, stream, sizes))
    watched = build(graph)
    chunks = []
    run = Run(graph, realtime=False)
    shared = []  # Our own blocks get writable arrays, so it is here that they are held to the rule.
    for name in graph.blocks:
        run.tap(name, lambda _, chunk: shared.append((chunk, _contents(chunk))))
    if watched:
        run.tap(watched, lambda _, chunk: chunks.append(chunk))
    run.run()
    assert all(_contents(chunk) == before for chunk, before in shared), "an input was written into"
    return type(chunks[0]).join(chunks) if chunks else None


def _contents(chunk):
    return [hash(value.tobytes()) for value in vars(chunk).values() if hasattr(value, "tobytes")]


def chain(*blocks):
    """A `build` for blocks in a row, each a type name or `(type name, settings)`."""

    def build(graph):
        for number, block in enumerate(blocks):
            kind, settings = (block, {}) if isinstance(block, str) else block
            last = graph.add(f"b{number}", kind, **settings)
        graph.connect("source", *(f"b{number}" for number in range(len(blocks))))
        return last.name if last.output else None

    return build


def assert_same_chunks(one, other):
    """Equal but for the last digits, which vectorised arithmetic may round differently."""
    assert (one.start, len(one), one.utc_ns) == (other.start, len(other), other.utc_ns)
    for field in fields(one):
        mine, theirs = getattr(one, field.name), getattr(other, field.name)
        if isinstance(mine, np.ndarray) or isinstance(theirs, np.ndarray):
            mine, theirs = (0 if value is None else value for value in (mine, theirs))
            np.testing.assert_allclose(mine, theirs, rtol=1e-9, atol=1e-9, err_msg=field.name)


def assert_cut_invariant(build, samples=None, stream=None, rate=5000.0, outcome=None):
    """Every way of cutting gives the same output, or for a sink the same `outcome()`."""
    samples = eventful_samples(rate) if samples is None else samples
    stream = stream or stream_of(samples, rate)
    results = []
    for sizes in CUTS.values():
        output = play(build, samples, stream, sizes)
        results.append(outcome() if outcome else output)
    assert results[0] is not None
    assert len(results[0])
    for result in results[1:]:
        (np.testing.assert_equal if outcome else assert_same_chunks)(results[0], result)
    return results[0]


def block_of(type_name, **settings):
    """One that a test drives by hand."""
    return Graph().add(type_name, type_name, **settings)
