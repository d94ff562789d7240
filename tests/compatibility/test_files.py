"""Files as version 1 wrote and read them. Mend the product if one fails, never the file."""

import json

import numpy as np
import pytest
from pyarrow import parquet
from pytest import approx

from flowblocks import FlowError, Mark, Run, Status, load_flow
from tests.compatibility.frozen import FROZEN, PHASOR_COLUMNS, ran, table
from tests.rigs import run_cli


def test_the_methods_flow(folder):
    out, streams = ran(folder / "methods.yaml")
    assert load_flow(folder / "methods.yaml").title == "Methods: µ, ° and 'quotes'"
    assert (streams["low-pass"].sample_rate, streams["whole"].names) == (6000, ("no0",))
    # At 1 s: the offset, the ramp, the step of frequency, the step of phase and the set phase.
    degrees = 360 * (0.2 + 0.1 * 0.8**2 / 2 - 0.1 * 0.7) + 10 + 30
    phasor = 120 * 1.1 * 0.99 * np.exp(1j * np.radians(degrees))
    for name in ("whole", "tuned", "gridless", "dft", "ipdft", "iec", "omp", "followed"):
        at = out[name][30 - out[name].start :]
        assert (at.time[0], at.status[0, 0]) == (1, 0), name
        assert at.phasor[0, 0] == approx(phasor, rel=3e-3), name
        assert at.frequency[0, 0] == approx(60.1825, abs=0.02), name
    assert [quantity.name for quantity in streams["errors"].quantities] == ["tve", "fe", "rfe"]
    assert out["errors"].values[-1, 0, 0] < 0.01
    (step,) = table(folder / "steps.csv", "time,utc,channel,size,angle_deg")
    assert [float(step[name]) for name in ("time", "size", "angle_deg")] == approx(
        [0.3, 12, 10], 0.03
    )
    tones = table(
        folder / "tones.csv", "time,utc,channel,order,frequency,magnitude,phase_deg,status"
    )
    assert float([row for row in tones if row["order"] == "3"][-1]["magnitude"]) == approx(
        2.4, 1e-3
    )
    bins = table(folder / "spectrum.csv", "frequency,channel,rms")
    assert float(max(bins, key=lambda row: float(row["rms"]))["frequency"]) == 60


def test_the_circuit_flow(folder):
    out, streams = ran(folder / "circuit.yaml")

    def last(name, channel):
        values = out[name].values[-1, streams[name].names.index(channel)]
        return dict(zip([q.name for q in streams[name].quantities], values, strict=True))

    def holds(found, **expected):
        assert list(found)[: len(expected)] == list(expected)
        assert list(found.values())[: len(expected)] == approx(list(expected.values()), 1e-3, 1e-3)

    va, third = 230 * 1.02, 3**0.5 / 2
    rms, share = np.hypot(va, 6.9), 100 * 6.9 / va
    holds(last("unbalance", "V"), positive=230, negative=2, zero=0, frequency=50.1, rocof=0)
    holds(last("power", "total"), p=3450, q=6900 * third, s=6900, power_factor=0.5)
    whole = {"p": 5 * va, "q": 10 * va * third, "s": 10 * rms, "power_factor": va / rms / 2}
    holds(last("true_power", "Va*Ia"), **whole, voltage=rms, current=10)
    distortion = last("distortion", "Va")
    holds(distortion, rms=rms, fundamental=va, thd=share, thds=share, frequency=50.1, h2=0)
    assert (distortion["h5"], distortion["ih0"]) == approx((6.9, 0), abs=1e-3)
    levels = {"worst": share / 0.06, "worst_order": 5, "thd": share / 0.08}
    holds(last("levels", "Va"), **levels, intervals=1, within=100, h2=0)
    assert np.abs(out["harmonics"].component_phasor[-1, 3]) == approx(
        [0, 0, 0, 6.9, 0, 0], abs=1e-3
    )

    row = table(folder / "phasors.csv", PHASOR_COLUMNS)[-6]
    assert (row["channel"], row["utc"], row["status"]) == ("Ia", "", "ok")
    assert (float(row["magnitude"]), float(row["phase_deg"])) == approx((10, -60), 1e-4)
    heading = "time,utc,channel,p,q,s,power_factor,status,synchronised"
    assert table(folder / "power.csv", heading)[-1]["channel"] == "total"
    line = json.loads((folder / "lines-000000001s.jsonl").read_text().splitlines()[0])
    assert ",".join(line) == PHASOR_COLUMNS
    assert (line["time"], line["channel"], line["magnitude"]) == (1, "V_pos", approx(230, 1e-4))
    assert parquet.read_table(folder / "table.parquet")["negative"][0].as_py() == approx(2, 1e-3)
    assert all((folder / f"again.{ending}").stat().st_size for ending in ("wav", "cfg", "dat"))


def test_the_devices_flow():
    streams = Run(load_flow(FROZEN / "devices.yaml")).check()
    assert streams["gps"].sample_rate == approx(48_000 * (1 + 120e-6), rel=1e-12)
    assert [(c.name, c.unit) for c in streams["pmu"].channels] == [("ch0", "V"), ("ch1", "A")]
    assert streams["pmu"].disciplined
    assert (streams["board"].sample_rate, len(streams["sequence"].names)) == (1000, 3)


@pytest.mark.parametrize("kind", ["wav", "cfg"])
def test_the_recordings(kind):
    """50.2 Hz at 800.25 samples/s: 230 V at 30°, and 5 A at -20° that was sampled 100 µs late."""
    out, streams = ran(FROZEN / "replay.yaml")
    samples, stream, reports = out[kind], streams[kind], out[f"from_{kind}"]
    assert (stream.sample_rate, samples.utc_ns) == (800.25, 1_700_000_000_250_000_000)
    assert [(c.name, c.unit) for c in stream.channels] == [("Va", "V"), ("Iµ", "A")]
    assert samples.values.shape == (480, 2)
    assert np.argwhere(np.isnan(samples.values)).tolist() == [[200, 0], [201, 0]]
    since_second = reports.time[:, None] + 0.25
    turned = np.exp(2j * np.pi * (50.2 * reports.time[:, None] - 50 * since_second))
    true = [230, 5] * np.exp(1j * np.radians([30, -20])) * turned
    gap = reports.status & Status.GAP != 0
    assert 0 < gap.sum() < 7
    assert reports.phasor[~gap] == approx(true[~gap], rel=1e-4)
    if kind == "wav":  # COMTRADE has no place for these.
        assert stream.disciplined
        assert [channel.calibrated for channel in stream.channels] == [True, False]
        assert np.argwhere(samples.marks).tolist() == [[100, 1], [400, 0]]
        assert samples.marks[[100, 400], [1, 0]].tolist() == [Mark.CLIPPED, Mark.UNLOCKED]


@pytest.mark.parametrize("version", ["3", "2.1", "'3'"])
@pytest.mark.parametrize("name", ["devices.yaml", "calibration.yaml"])
def test_a_later_version_asks_for_an_upgrade_whatever_else_it_holds(folder, name, version):
    (folder / name).write_text(f"novelty: [1]\nversion: {version}\nchannels: 5\n")
    with pytest.raises(FlowError, match=rf"{name}, line 2: is a version .*; upgrade flowblocks"):
        Run(load_flow(folder / "devices.yaml")).check()


def test_a_later_recording_does_so_too_and_the_exit_code_is_2(folder):
    wav = folder / "recording.wav"
    wav.write_bytes(wav.read_bytes().replace(b'"version":1', b'"version":2'))
    done = run_cli("analyze", wav)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "upgrade flowblocks" in done.stderr
