import numpy as np
import pytest

from flowblocks import Block, FlowError, Graph, Mark, Run, Samples, Source, param


@pytest.mark.parametrize(
    ("base", "name"), [(Block, "name"), (Block, "start"), (Block, "type"), (Source, "live")]
)
def test_a_parameter_cannot_take_a_name_that_blocks_use(base, name):
    with pytest.raises(TypeError, match=f"'{name}' is taken"):
        type("Mine", (base,), {name: param(1.0)})


@pytest.mark.parametrize("settings", [{"magnitude": True}, {"harmonics": [{"level": True}]}])
def test_true_is_not_the_number_one(settings):
    with pytest.raises(FlowError, match="no true or false"):
        Graph().add("mains", "synth_source", **settings)


def test_other_values_keep_their_instants_and_their_marks():
    marks = np.array([[0, 0, 0], [0, Mark.CLIPPED, Mark.UNLOCKED]], np.uint8)
    samples = Samples(start=7, values=np.ones((2, 3)), marks=marks)
    assert samples.with_values(np.zeros((2, 3))).marks is marks
    assert samples.with_values(np.zeros((2, 2))).marks.tolist() == [[0, 0], [3, 3]]
    with pytest.raises(ValueError, match="takes 2 rows"):
        samples.with_values(np.zeros((1, 3)))


def test_a_block_may_keep_its_own_state_under_plain_names():
    class Mine(Block):
        size: int = param(3)

        def configure(self, stream):
            self._values = self._folder = np.zeros(self.size)
            return stream

    graph = Graph()
    graph.add("mine", Mine()).configure(None)
    graph.set("mine", "size", 4)
    assert graph.block("mine").size == 4


class ChunkCounter(Block):
    label: str = param("a")
    size: int = param(1)

    def configure(self, stream):
        if not self.keeps_state(self.size):
            self.chunks = 0
        return stream

    def process(self, samples):
        self.chunks += 1
        self.notify_once("counting")
        self.notify_once(f"chunk {self.chunks}", "chunks")
        return samples


@pytest.mark.parametrize(("change", "beginnings"), [({"label": "b"}, 1), ({"size": 2}, 2)])
def test_state_and_notices_last_for_a_run_or_until_their_facts_change(change, beginnings):
    graph = Graph()
    graph.add("mains", "synth_source", duration=10)  # Two chunks.
    counter = graph.add("counter", ChunkCounter())
    graph.connect("mains -> counter")
    for _ in range(2):
        counter.assign({})
        told = []
        run = Run(graph, on_notice=lambda _, text, told=told: told.append(text))
        run.tap("counter", lambda *_, run=run: run.set("counter", *next(iter(change.items()))))
        run.run()
        assert told == ["counting", "chunk 1"] * beginnings
        assert counter.chunks == 3 - beginnings


def test_a_setting_that_is_changed_after_a_check_takes_effect():
    graph = Graph()
    graph.add("mains", "synth_source", duration=4.1)
    graph.add("rms", "voltage_events")
    graph.add("mean", "aggregate", interval=1)
    graph.connect("mains -> rms -> mean")
    Run(graph).check()
    graph.set("mean", "interval", 2)
    run, times = Run(graph), []
    run.tap("mean", lambda _, readings: times.extend(readings.time))
    run.run()
    assert times[:2] == [2, 4]
