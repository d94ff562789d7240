"""Reading and measuring for the tests of the readers."""

import numpy as np

from flowblocks import Run
from flowblocks.analysis.planner import Analysis, analysis_graph
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ReadOptions


def mains(times, frequency=50.2, rms=100.0, angle=0.3):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency * np.asarray(times) + angle)


def read(path, **options):
    """The recording and all its values."""
    recording = open_recording(path, ReadOptions(**options))
    values = np.vstack([chunk.values for chunk in recording.read(0)])
    assert len(values) == recording.length
    return recording, values


def clipped(recording):
    """How many samples are marked."""
    return sum(np.count_nonzero(c.marks) for c in recording.read(0) if c.marks is not None)


def noticed(recording, words):
    return any(words in notice for notice in recording.notices)


def assert_on_time(recording, values, tolerance=1e-3, held=0.99):
    """The first channel is `mains` at the instants that the recording claims."""
    present = np.flatnonzero(np.isfinite(values[:, 0]))
    assert len(present) >= held * len(values)
    expected = mains(present / recording.sample_rate)
    np.testing.assert_allclose(values[present, 0], expected, rtol=0, atol=141 * tolerance)


def analyzed(path, until=None, only=(), **how):
    """Channel names, reports and notices, from the graph that `analyze` runs.

    `until` and `only` save time: they cut the run short once the graph has been set up.
    """
    notices, chunks = [], []
    graph = analysis_graph(path, Analysis(**how), notices.append)
    if only:
        graph.set("recording", "channels", only)
    run = Run(graph, duration=until, on_notice=lambda _, text: notices.append(text))
    run.tap("estimator", lambda stream, chunk: chunks.append((stream.names, chunk)))
    run.run()
    names, first = chunks[0]
    return names, type(first).join([chunk for _, chunk in chunks]), notices
