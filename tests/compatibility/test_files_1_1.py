"""The files and settings that 1.1 added. Mend the product if one fails, never the file."""

import json

import comtrade
import numpy as np
import pytest
from pyarrow import parquet
from pytest import approx

from flowblocks import Run, Status, load_flow, run_stages
from tests.compatibility.frozen import FROZEN, PHASOR_COLUMNS, ran, table

EVENT_COLUMNS = "time,utc,channel,kind,duration,extreme,size,unit,cut_short"


def test_variables_a_subflow_and_positions(folder):
    flow = folder / "variables-1.1.yaml"
    assert load_flow(flow).title == "north at 60 Hz, for ${nothing}"
    for variables in ({}, {"nominal": 50, "ratio": 200}):
        Run(load_flow(flow, variables)).run()
    rows = table(folder / "north.csv", PHASOR_COLUMNS)
    found = [float(rows[n][name]) for n in (5, -1) for name in ("magnitude", "frequency")]
    assert found == approx([120, 60, 240, 50], rel=1e-4)
    positions = {"mains": (0, 0), "meter": (220, -40), "log": (440, 60)}
    assert load_flow(flow).positions == positions


def test_the_recorders_flow(folder):
    Run(load_flow(folder / "recorders-1.1.yaml")).run()
    record = comtrade.load(str(folder / "continued.cfg"))
    assert np.std(record.analog[0]) == approx(230, rel=1e-3)
    assert (folder / "continued.wav").stat().st_size > record.total_samples


def test_the_conditioning_flow(folder):
    out, streams = ran(folder / "conditioning-1.1.yaml")
    assert (streams["pmu"].names[-1], streams["slow"].sample_rate) == ("Vab", 2500)
    assert out["pmu"].phasor[-1, [0, 3]] == approx([230, 230 * 3**0.5], rel=1e-3)
    assert out["gridless"].phasor[-1, 0] == approx(230 - 230j, rel=1e-4)  # A quarter cycle late.
    assert out["errors"].values[-1, 0, 0] == approx(100, rel=1e-3)
    squares = np.fromfile(folder / "squares.f64", ">f8").reshape(-1, 3)
    assert squares.mean(axis=0) == approx([230**2] * 3)
    line = json.loads((folder / "lines.jsonl").read_text().splitlines()[-1])
    assert ",".join(line) == PHASOR_COLUMNS
    assert parquet.read_table(folder / "table.parquet").column_names == list(line)


def test_the_monitoring_flow(folder):
    out, streams = ran(folder / "monitoring-1.1.yaml")
    (log,) = folder.glob("dips-*.csv")
    (dip,), (alarm,) = table(log, EVENT_COLUMNS), table(folder / "alarms.csv", EVENT_COLUMNS)
    assert (dip["kind"], alarm["channel"]) == ("dip", "ch1")
    for event in (dip, alarm):
        assert [float(event["time"]), float(event["duration"])] == approx([4.2, 0.5], abs=0.03)
        assert float(event["extreme"]) == approx(138, rel=1e-3)
    names = [
        quantity.name for name in ("means", "flicker") for quantity in streams[name].quantities
    ]
    assert names == ["magnitude_min", "magnitude_mean", "magnitude_max", "pinst", "pst", "plt"]
    assert out["means"].values[2, 0, [0, 2]] == approx([138, 230], rel=1e-3)
    assert (out["means"].status[1:3, 0] & Status.EVENT).tolist() == [0, Status.EVENT]
    (record,) = folder.glob("event-*.cfg")
    assert comtrade.load(str(record)).total_samples / 1600 == approx(0.8, abs=0.05)


def test_the_devices_flow():
    streams = Run(load_flow(FROZEN / "devices-1.1.yaml")).check()
    channels = [(channel.name, channel.unit) for channel in streams["pmu"].channels]
    assert channels == [("V", "V"), ("Ia", "A"), ("Ib", "A")]
    assert (len(streams["unlabelled"].names), streams["remote"].names) == (2, ("VA",))


def test_a_calibration_with_offsets():
    counts = np.tile([611.5, 609, 614], (100, 1)) + np.linspace(0, 1, 100)[:, None]
    block = "calibration", {"path": FROZEN / "calibration-1.1.yaml"}
    stage = run_stages(counts, 1000, block, names=["V", "Ia", "Ib"])["calibration"]
    assert stage.data.values[0] == approx([110, 5, -5])
    assert stage.stream.sample_rate == approx(999.2)


@pytest.mark.parametrize("name", ["from_full", "from_half", "waveform"])
def test_the_measurement_files(name):
    """A second of the flow `compress`: 230 V at 50 Hz, swinging by 5 % and 0.05 rad at 1 Hz."""
    out, streams = ran(FROZEN / "replay-1.1.yaml")
    found, rebuilt = out[name], name == "waveform"
    time = np.arange(found.start, found.end) / 5000 if rebuilt else found.time
    swing = 0.05 * np.cos(2 * np.pi * time)
    true = 230 * (1 + swing) * np.exp(-1j * swing)
    assert streams[name].channels[0].unit == "V"
    if rebuilt:
        fundamental = (2**0.5 * true * np.exp(2j * np.pi * 50 * time)).real
        assert np.std(found.values[:, 0] - fundamental) == approx(230 * np.hypot(0.05, 0.03), 0.1)
    else:
        assert time == approx([0.2, 0.4, 0.6, 0.8])
        assert found.phasor[:, 0] == approx(true, rel=3e-3)


def test_a_fault_record_with_status_channels(folder):
    """Our copy of it is read by another program."""
    flow = folder / "copy.yaml"
    flow.write_text(
        "version: 1\nconnections: [file -> copy]\nblocks:\n"
        "  file: {type: file_source, path: fault-1.1.cfg}\n"
        "  copy: {type: comtrade_sink, path: copy.cfg}\n"
    )
    Run(load_flow(flow)).run()
    copy = comtrade.load(str(folder / "copy.cfg"))
    assert (copy.station_name, copy.trigger_time) == ("Yard", approx(0.2))
    assert copy.status_channel_ids == ["Trip", "Breaker closed"]
    assert [np.flatnonzero(np.diff(bits)).tolist() for bits in copy.status] == [[159, 239], [199]]
    current = copy.cfg.analog_channels[1]
    assert (current.ph, current.ccbm, current.primary, current.pors) == ("A", "Feeder", 400, "S")
    assert np.std(copy.analog[0]) == approx(63.5, rel=1e-3)
