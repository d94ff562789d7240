"""A run that others wait on compiles before it starts."""

import subprocess
import sys

import pytest

from flowblocks import Block, Graph, Phasors, Run, Samples
from tests.chunking import assert_same_chunks

LATE_KERNELS = """
import gc
from numba.core.dispatcher import Dispatcher
from flowblocks import Graph, Run

def versions():
    kernels = (each for each in gc.get_objects() if type(each).__base__ is Dispatcher)
    return {(each.__name__, types) for each in kernels for types in each.signatures}

graph, before = Graph(), []
graph.add("mains", "synth_source", sample_rate=48000)
graph.add("pmu", "estimator")
graph.add("dips", "voltage_events")
graph.add("server", "c37118_server", port=0)
graph.connect("mains -> pmu -> server")
graph.connect("mains -> dips")
produce = graph.blocks["mains"].produce
graph.blocks["mains"].produce = lambda: before.append(versions()) or produce()
Run(graph, duration=0.5, realtime=False).run()
assert before[0] and not versions() - before[0], versions() - before[0]
"""


def test_no_kernel_is_first_needed_during_the_run():
    done = subprocess.run([sys.executable, "-c", LATE_KERNELS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class Watcher(Block):
    """A user's block, which must see nothing that is made up."""

    seen = 0

    def process(self, samples: Samples) -> Samples:
        self.seen += len(samples)
        return samples


class Client(Block):
    def process(self, phasors: Phasors) -> None:
        pass


@pytest.mark.parametrize("block", ["true_power", "voltage_events", "distortion", "lms", "dc_block"])
def test_results_and_notices_show_no_trace_of_it(block):
    def outcome(is_awaited):
        graph, chunks, notices = Graph(), [], []
        graph.add("mains", "synth_source", sample_rate=2000, phases=3, duration=1)
        graph.add("named", "select", channels=[1, 2], names=["V", "I"])
        graph.add("plain", "scale", unit="")
        graph.add("noisy", "add_noise")
        watcher = graph.add("watcher", Watcher())
        graph.add("tried", block)
        graph.add("pmu", "estimator", preset="dft")
        graph.add("client", Client()).serves_live = is_awaited
        graph.connect("mains -> named -> plain -> noisy -> tried")
        graph.connect("mains -> watcher -> pmu -> client")
        run = Run(graph, realtime=False, on_notice=lambda *notice: notices.append(notice))
        run.tap("tried", lambda _, chunk: chunks.append(chunk))
        run.run()
        return type(chunks[0]).join(chunks), notices, watcher.seen

    (plain, *told), (rehearsed, *told_after) = outcome(False), outcome(True)
    assert_same_chunks(plain, rehearsed)
    assert told == told_after
