import numpy as np
import pytest

from flowblocks import Block, FlowError, Graph, Mark, Samples, Source, param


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
