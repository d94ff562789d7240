import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from matplotlib.image import imread

import flowblocks
from flowblocks import FlowError
from flowblocks.cli.commands.analyze import command
from flowblocks.signals.synthetic import Signal

MAINS = Signal(frequency=59.97, magnitude=0.3, phase=40, harmonics=[{"order": 3}], snr=70)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def analyze(values, rate, *options):
    soundfile.write("in.wav", values, rate, "DOUBLE")
    done = CliRunner().invoke(
        command, ["in.wav", "-o", "out.csv", *options], catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return list(csv.DictReader(Path("out.csv").read_text().splitlines())), done.output


def test_it_finds_60_hz_and_agrees_with_the_python_call():
    values = MAINS.samples(44_100, 1)
    rows, summary = analyze(values, 44_100)
    result = flowblocks.estimate(values[:, 0], 44_100)
    columns = {
        "time": result.time,
        "magnitude": np.abs(result.phasor),
        "frequency": result.frequency,
    }
    for name, expected in columns.items():
        np.testing.assert_allclose([float(row[name]) for row in rows], expected, rtol=1e-7)
    assert "60 Hz nominal" in summary
    assert "59.97" in summary


def test_mains_is_found_after_a_long_silence_and_beside_a_dead_channel():
    values = np.c_[np.zeros(8000), np.r_[np.zeros(6000), MAINS.samples(1000, 2)[:, 0]]]
    rows, summary = analyze(values, 1000)
    assert "60 Hz nominal" in summary
    assert [row["status"] for row in rows[-2:]] == ["no_signal", "ok"]


def test_channel_scale_and_rate_options():
    options = [
        "--channel",
        "ch1",
        "--scale",
        "1000",
        "--sample-rate",
        "4000",
        "--reporting-rate",
        "10",
    ]
    rows, _ = analyze(MAINS.but(phases=3).samples(4000, 2), 8000, *options)
    assert {row["channel"] for row in rows} == {"ch1"}
    assert float(rows[1]["time"]) - float(rows[0]["time"]) == pytest.approx(0.1)
    assert float(rows[0]["magnitude"]) == pytest.approx(300, rel=1e-3)


@pytest.mark.parametrize("cycles", [2, 2.7, 3.9])
def test_a_scope_capture_gives_one_flagged_report(cycles):
    (row,), _ = analyze(MAINS.samples(1e6, cycles / 60), 1_000_000)
    assert row["status"] == "short_window"
    found = float(row["magnitude"]) * np.exp(1j * np.radians(float(row["phase_deg"])))
    true = MAINS.truth(np.array([float(row["time"])]), 60).phasor.item()
    assert found == pytest.approx(true, rel=2e-3)
    assert float(row["frequency"]) == pytest.approx(59.97, abs=0.03)


def test_noise_is_logged_as_flagged_and_the_command_fails():
    with pytest.raises(FlowError, match=r"no mains was found.*no tone stands out"):
        analyze(0.1 * np.random.default_rng(0).standard_normal(8000), 4000)
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert {row["status"] for row in rows} & {"ok", "no_signal"} == {"no_signal"}


@pytest.mark.parametrize(
    ("rate", "options", "words"),
    [
        (8000, [], r"strongest tone is 119\.9 Hz.*--sample-rate"),
        (800, [], r"strongest tone is 11\.99 Hz"),  # Not its fifth harmonic, at 60 Hz.
        (400_000, [], r"two cycles.*--sample-rate"),
        (4000, ["-o", "in.wav"], "use .csv"),
        (4000, ["--components", "out.csv"], "two outputs"),
        (4000, ["--plot", "missing/x.png"], "does not exist"),
        (4000, ["--channel", "ch00"], "did you mean 'ch0'"),
        (4000, ["--estimator", "gridles"], "--estimator .*did you mean 'gridless'"),
        (4000, ["--reporting-rate", "0"], "--reporting-rate should be"),
    ],
)
def test_a_refusal_leaves_the_output_untouched(tmp_path, rate, options, words):
    (tmp_path / "out.csv").write_text("precious")
    with pytest.raises(FlowError, match=words):
        analyze(MAINS.but(harmonics=[{"order": 5}]).samples(4000, 1), rate, *options)
    assert (tmp_path / "out.csv").read_text() == "precious"


def test_an_output_that_is_a_link_to_the_input_is_refused(tmp_path):
    (tmp_path / "out.csv").symlink_to("in.wav")
    with pytest.raises(FlowError, match="overwrite an input"):
        analyze(MAINS.samples(4000, 1), 4000)
    assert soundfile.info("in.wav").frames == 4000


def test_every_output_at_once(tmp_path):
    names = ["out.jsonl", "out.parquet", "out.cfg"]
    options = [word for name in names for word in ("-o", name)]
    options += ["--components", "tones.csv", "--events", "events.csv", "--plot", "plot.png"]
    analyze(MAINS.samples(8000, 1), 8000, *options)
    written = {"in.wav", "out.csv", "out.dat", "tones.csv", "events.csv", "plot.png", *names}
    assert {file.name for file in tmp_path.iterdir() if file.stat().st_size} == written
    picture = imread("plot.png")
    trace = np.abs(picture[..., :3] - np.array([0, 0x72, 0xB2]) / 255).max(axis=2) < 0.25
    assert all(panel.sum() > 100 for panel in np.array_split(trace, 4))
