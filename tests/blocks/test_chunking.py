"""Every installed block goes through the harness, so that a new one cannot be forgotten."""

from typing import get_args

import pytest

from flowblocks import Frames, Phasors, Readings, Samples, Source
from flowblocks.blocks.estimation.presets import Preset
from flowblocks.core.registry import block_class, block_types
from flowblocks.signals.synthetic import BASE_SIGNAL
from tests.chunking import assert_cut_invariant, chain, eventful_samples, stream_of

RATE = 10_000.0  # Fast enough for anti_alias to decimate.
MAKERS = {Samples: [], Frames: ["frame"], Phasors: ["estimator"], Readings: ["distortion"]}
BEFORE = {
    "event_log_sink.events": [("voltage_events", {"dip": 99.9, "hysteresis": 0})],
    "merge.second": [("select", {"names": ["a", "b", "c"]})],
    "omp.frames": ["frame", "dictionary"],
    "rebuild.frames": ["frame", "dictionary"],
    "measurement_sink.frames": ["frame", "gaussian_projector"],
}
SETTINGS = {
    "alarm": {"quantity": "frequency", "above": 50.1},
    "power": {"voltages": ["ch0"], "currents": ["ch1", "ch2"]},
    "true_power": {"voltages": ["ch0"], "currents": ["ch1", "ch2"]},
    "delay": {"seconds": 0.00123},
    "filter": {"kind": "bandstop", "low": 70, "high": 110},
    "raw_sink": {"path": "samples.raw"},
    "resample": {"sample_rate": 4321.5},
    "weighted_sum": {"channels": {"u": {"ch0": 1, "ch1": -1}}, "angles": {"u": 30}, "nominal": 50},
    "measurement_sink": {"path": "measurements.fbcs"},
    "scale": {"factor": -3},
    "select": {"channels": ["ch2", "ch0"]},
    "spectrum_sink": {"path": "spectrum.csv", "resolution": 10},
}
BLOCKS = [name for name in block_types() if not issubclass(block_class(name), Source)]
BLOCKS.remove("subflow")  # It processes nothing itself.
BLOCKS.remove("triggered_sink")  # Its own tests cut a signal that has events.
BLOCKS.remove("c37118_server")  # Its own tests catch what it sends, and compare that.
BLOCKS.remove("mqtt_sink")  # So do these.
BLOCKS.remove("audio_sink")  # These two need a sound card, and have tests on the virtual one.
BLOCKS.remove("audio_loop")
BLOCKS.remove("energy")  # It needs volts and amperes; its own tests cut its input.
BLOCKS.remove("c37118_values")  # It takes only a PMU's frames, and keeps nothing of them.


def wired(name):
    def build(graph):
        block = graph.add("tested", name, **SETTINGS.get(name, {}))
        for port, takes in block.inputs.items():
            if takes.optional:
                continue
            last = "source"
            for number, maker in enumerate(
                BEFORE.get(f"{name}.{port}") or MAKERS[takes.accepts[0]]
            ):
                kind, settings = (maker, {}) if isinstance(maker, str) else maker
                graph.add(f"{port}{number}", kind, **settings)
                graph.connect(last, last := f"{port}{number}")
            graph.connect(last, f"tested.{port}")
        return block.output and "tested"

    return build


@pytest.mark.parametrize("name", BLOCKS)
def test_cutting_the_stream_changes_nothing(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = eventful_samples(RATE)
    stream = stream_of(samples, RATE, truth=BASE_SIGNAL.but(phases=3).truth)

    def written():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    outcome = None if block_class(name).output else written
    assert_cut_invariant(wired(name), samples, stream, outcome=outcome)


@pytest.mark.parametrize("preset", get_args(Preset))
def test_nor_does_it_for_any_preset(preset):
    assert_cut_invariant(chain(("estimator", {"preset": preset})), rate=RATE)
