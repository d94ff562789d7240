import threading
import tracemalloc

import numpy as np
import pytest

from flowblocks import (
    Block,
    Channel,
    Composite,
    FlowError,
    Graph,
    Run,
    RunError,
    Samples,
    Source,
    Stream,
    param,
)
from flowblocks.signals.synthetic import Signal


class Keep(Block):
    def start(self):
        self.chunks, self.calls = [], []

    def process(self, samples: Samples) -> None:
        self.chunks.append(samples)

    def finish(self):
        self.calls.append("finish")

    def stop(self):
        self.calls.append("stop")

    @property
    def values(self):
        return Samples.join(self.chunks).values


class Difference(Block):
    def process(self, plus: Samples, minus: Samples | None = None) -> Samples:
        return plus if minus is None else plus.with_values(plus.values - minus.values)


class Explode(Block):
    after: int = param(0, "Samples to pass first.")

    def process(self, samples: Samples) -> Samples:
        if samples.start > self.after:
            raise ZeroDivisionError("boom")
        return samples


class Pieces(Source):
    def __init__(self, *spans):
        super().__init__()
        self.spans = spans

    def configure(self):
        return Stream(1000.0, (Channel("x"),), duration=1.0)

    def produce(self):
        for start, end in self.spans:
            yield Samples(start=start, values=np.arange(start, end, dtype=float)[:, None])


def graph_of(*chains, **blocks):
    graph = Graph()
    for name, block in blocks.items():
        kind, settings = block if isinstance(block, tuple) else (block, {})
        graph.add(name, kind, **settings)
    for chain in chains:
        graph.connect(chain)
    return graph


def synth(**settings):
    return "synth_source", settings


def test_fan_out_and_two_inputs():
    keep = Keep()
    blocks = {"a": synth(duration=20, phases=3), "k": ("scale", {"factor": 3}), "d": Difference()}
    Run(graph_of("a -> k -> d -> keep", "a -> d.minus", keep=keep, **blocks)).run()
    np.testing.assert_allclose(keep.values, 2 * Signal(phases=3).samples(5000, 20), atol=1e-12)
    assert keep.calls == ["finish", "stop"]


def test_inputs_are_paired_by_sample_number():
    keep, late, early = Keep(), Pieces((5, 6), (6, 90)), Pieces((0, 3), (3, 40), (40, 70))
    Run(graph_of("a -> d -> k", "b -> d.minus", a=late, b=early, d=Difference(), k=keep)).run()
    assert (keep.chunks[0].start, keep.chunks[-1].end) == (5, 70)
    assert not keep.values.any()


def test_inputs_of_different_rates_are_refused():
    blocks = {"a": synth(), "b": synth(sample_rate=4000), "d": Difference()}
    with pytest.raises(FlowError, match=r"block 'd'.*5000 samples/s.*4000 samples/s"):
        Run(graph_of("a -> d", "b -> d.minus", **blocks)).check()


def test_a_jump_becomes_nan_in_bounded_pieces_and_an_overlap_is_dropped():
    keep = Keep()
    Run(graph_of("a -> k", a=Pieces((0, 4), (2, 6), (10**6, 10**6 + 2)), k=keep)).run()
    assert np.flatnonzero(~np.isnan(keep.values)).tolist() == [*range(6), 10**6, 10**6 + 1]
    assert max(map(len, keep.chunks)) <= 1 << 16


def test_a_block_that_raises_is_named_and_sinks_are_flushed():
    keep = Keep()
    graph = graph_of("a -> bad -> k", a=synth(duration=99), bad=Explode(after=10), k=keep)
    with pytest.raises(RunError, match="block 'bad' failed: ZeroDivisionError: boom") as failed:
        Run(graph).run()
    assert isinstance(failed.value.__cause__, ZeroDivisionError)
    assert keep.chunks
    assert keep.calls == ["stop"]


def test_a_block_that_returns_a_bare_array_is_told_the_mend():
    class Bare(Block):
        def process(self, samples):
            return samples.values

    with pytest.raises(RunError, match=r"'bare'.*with_values"):
        Run(graph_of("a -> bare", a=synth(duration=1), bare=Bare())).run()


class Thrice(Composite):
    fuse: int = param(10**9, "Samples before a part fails.")

    def wire(self, graph):
        graph.add("negate", "scale", factor=-2)
        graph.add("sum", Difference())
        graph.add("fuse", Explode(after=self.fuse))
        graph.connect("samples -> negate -> sum.minus")
        graph.connect("samples -> sum -> fuse")
        return "fuse"


def test_a_composite_is_a_block_and_names_its_failing_part():
    keep = Keep()
    graph = graph_of("a -> group -> k", a=synth(duration=20), group=Thrice(), k=keep)
    Run(graph).run()
    np.testing.assert_allclose(keep.values, 3 * Signal().samples(5000, 20), atol=1e-12)
    graph.set("group", "fuse", 5)
    with pytest.raises(RunError, match=r"block 'group\.fuse' failed"):
        Run(graph).run()


def reports_while_changing(change, **source):
    """Runs flat out, and makes the change after the first chunk of reports."""
    graph = graph_of(
        "a -> pmu", a=synth(duration=14, **source), pmu=("estimator", {"preset": "dft"})
    )
    notices, chunks, futures = [], [], []
    run = Run(graph, on_notice=lambda *notice: notices.append(notice))

    def watch(_, chunk):
        chunks.append(chunk)
        if not futures:
            futures.append(run.set(*change))

    run.tap("pmu", watch)
    run.run()
    return run, chunks, futures[0], notices


def test_a_source_changes_while_running_with_no_lost_report_or_phase_jump():
    run, chunks, done, _ = reports_while_changing(("a", "frequency", 50.01))
    assert done.result() is None
    reports = type(chunks[0]).join(chunks)
    np.testing.assert_allclose(np.diff(reports.time), 0.02)
    np.testing.assert_allclose(reports.frequency[[0, -1], 0], [50, 50.01], atol=1e-3)
    assert np.abs(np.diff(reports.phasor, axis=0)).max() < 0.002
    truth = run.streams["pmu"].truth(reports.time, 50)
    np.testing.assert_allclose(reports.phasor, truth.phasor, atol=1e-3)


def test_a_composite_is_rebuilt_while_running():
    _, chunks, done, _ = reports_while_changing(("pmu", "reporting_rate", 10))
    assert done.result() is None
    np.testing.assert_allclose(np.diff(chunks[-1].time), 0.1)
    np.testing.assert_allclose(chunks[-1].phasor, 1, atol=1e-6)


def test_a_change_that_cannot_work_is_undone():
    _, chunks, done, notices = reports_while_changing(("pmu", "nominal", 60), sample_rate=350)
    assert "too slow" in str(done.exception())
    assert notices[0][0] == "pmu"
    assert chunks[-1].time[-1] > 13.8


def test_a_bad_or_fixed_parameter_is_refused_at_once():
    run = Run(graph_of(a=synth()))
    with pytest.raises(FlowError, match="did you mean 'frequency'"):
        run.set("a", "frequncy", 51)
    with pytest.raises(FlowError, match="cannot change during a run"):
        run.set("a", "sample_rate", 1000)


def test_an_endless_source_is_paced_and_stops_when_asked():
    keep, flowing = Keep(), threading.Event()
    run = Run(graph_of("a -> k", a=synth(), k=keep))
    run.tap("a", lambda *_: flowing.set())
    worker = threading.Thread(target=run.run)
    worker.start()
    assert flowing.wait(60)
    run.stop()
    worker.join(60)
    assert keep.calls == ["finish", "stop"]
    assert {len(chunk) for chunk in keep.chunks} == {100}


def test_a_flows_name_in_place_of_its_graph_is_told_the_mend():
    with pytest.raises(FlowError, match="load_flow"):
        Run("demo")


def test_duration_cuts_at_the_sample():
    keep = Keep()
    Run(graph_of("a -> k", a=synth(), k=keep), duration=7.0002).run()
    assert len(keep.values) == 35001


def test_memory_does_not_grow_with_the_input(tmp_path):
    def peak(duration):
        blocks = {"a": synth(duration=duration, sample_rate=10_000), "view": "spectrum_sink"}
        blocks |= {"pmu": ("estimator", {"preset": "dft"})}
        blocks |= {"log": ("csv_sink", {"path": tmp_path / "log.csv"})}
        run = Run(graph_of("a -> pmu -> log", "a -> view", **blocks))
        tracemalloc.start()
        run.run()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(200) < 1.2 * peak(20)


def test_a_second_run_is_refused_before_it_can_empty_a_log(tmp_path):
    log = tmp_path / "log.csv"
    blocks = {"pmu": ("estimator", {"preset": "dft"}), "log": ("csv_sink", {"path": log})}
    run = Run(graph_of("a -> pmu -> log", a=synth(duration=1), **blocks))
    run.run()
    written = log.read_text()
    with pytest.raises(FlowError, match="only once"):
        run.run()
    assert log.read_text() == written


def test_a_block_that_writes_into_its_input_fails_and_its_sibling_is_untouched():
    class Doubler(Block):
        def process(self, samples):
            samples.values[:] *= 2

    keep = Keep()
    graph = graph_of("a -> k", "a -> bad", a=Pieces((0, 9)), k=keep, bad=Doubler())
    with pytest.raises(RunError, match=r"'bad'.*read-only.*copy"):
        Run(graph).run()
    assert keep.values[:, 0].tolist() == list(range(9))


def test_what_a_plug_in_passes_on_is_no_second_signature_for_kernels():
    run, seen = Run(graph_of("a -> d", a=Pieces((0, 9)), d=Difference())), []
    run.tap("d", lambda _, chunk: seen.append(chunk.values.flags.writeable))
    run.run()
    assert seen == [True]
