"""The real recordings, through the graph that `analyze` runs."""

import json
import shutil

import comtrade
import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import FlowError, Status
from flowblocks.cli.commands.info import command as info
from tests.formats.files import analyzed, read

MAINS = [
    "wav/whu_001_ref.wav",
    "wav/whu_092_ref.wav",
    "wav/pyenf_60hz_44k1_stereo.wav",
    "wav/iith_clipped.wav",
    "comtrade/relay_83_rates.cfg",
    "comtrade/recorder_power_swing.cfg",
    "comtrade/SEPAM_OVERSPEED.CFG",
    "comtrade/relay_850_nrates0.cfg",
    "comtrade/keating_1999.CFG",
    "comtrade/transformer_float32.cfg",
    "comtrade/recorder_multirate.cfg",
    "csv/modaq_three_phase.csv",
    "csv/generator_fault.csv",
    "mat/itsc_motor_currents.mat",
]
OPTIONS = {
    "comtrade/SEPAM_OVERSPEED.CFG": {"max_frequency": 90},
    # The file holds no rate, and 65 separate recordings.
    "mat/itsc_motor_currents.mat": {
        "sample_rate": 1000,
        "channels": ("itsc.ITSC_HLT.Repetition01", "itsc.ITSC_A40"),
    },
}


@pytest.fixture(scope="module")
def catalogue(shared):
    entries = json.loads((shared / "recordings/expected.json").read_text("utf-8"))["recordings"]
    return {entry["file"]: entry for entry in entries if not entry["file"].startswith("c37118")}


@pytest.fixture
def paired(shared, catalogue, tmp_path):
    """A file's path; a copy under one name where it borrows the other half of a record."""

    def path_of(name):
        parts = [shared / "recordings" / each for each in (name, *catalogue[name]["companions"])]
        if len({part.stem for part in parts}) == 1:
            return parts[0]
        for part in parts:
            shutil.copyfile(part, tmp_path / (parts[0].stem + part.suffix))
        return tmp_path / parts[0].name

    return path_of


def test_every_recording_with_expected_values_is_listed(catalogue):
    assert {name for name, entry in catalogue.items() if entry.get("measurements")} == set(MAINS)


@pytest.mark.parametrize("name", MAINS)
def test_mains_recording_meets_its_expected_values(shared, catalogue, name):
    entry = catalogue[name]
    until = max(each["stretch_s"][1] for each in entry["measurements"]) + 0.2
    only = [entry["measurements"][0]["channel"]] if "power_swing" in name else []  # It has 55.
    path = shared / "recordings" / name
    names, reports, _ = analyzed(path, until, only, **OPTIONS.get(name, {}))
    for expected in entry["measurements"]:
        channel = names.index(expected["channel"] + ("[0]" if name.endswith(".mat") else ""))
        begin, end = expected["stretch_s"]
        # A report describes two cycles on either side of it.
        margin = min(2 / entry["nominal_hz"], (end - begin) / 4)
        within = (reports.time >= begin + margin) & (reports.time <= end - margin)
        frequency = reports.frequency[within, channel]
        rms = np.abs(reports.phasor[within, channel])
        assert within.any()
        if expected.get("note") == "not steady":
            low, high = expected["block_frequency_range_hz"]
            assert low < frequency.mean() < high
            assert rms.mean() == pytest.approx(expected["fundamental_rms"], rel=0.01)
            continue
        hertz, share = (0.002, 0.005) if end - begin > 3 else (0.03, 0.01)
        assert frequency.mean() == pytest.approx(expected["mean_frequency_hz"], abs=hertz)
        assert rms.mean() == pytest.approx(expected["fundamental_rms"], rel=share)
        flags = reports.status[within, channel]
        if "clipped" in name:
            assert (flags & Status.CLIPPED).all()
        elif "note" in expected:  # So disturbed that the two reference methods disagree.
            assert set(flags) <= {0, Status.POOR_FIT}
            assert np.mean(flags == 0) > 0.5
        else:  # A load's current may flutter by more than the error that a good report allows.
            flutters = reports.residual[within, channel] > 0.015 * rms
            assert not (flags[~flutters] & ~np.uint8(Status.SHORT_WINDOW)).any()
            assert np.mean(flags & ~np.uint8(Status.SHORT_WINDOW) == 0) > 0.95


def test_overspeed_is_out_of_range_by_default(shared):
    names, reports, notices = analyzed(shared / "recordings/comtrade/SEPAM_OVERSPEED.CFG")
    assert not reports.valid.any()
    assert np.mean(reports.status[:, names.index("U21")] == Status.OUT_OF_RANGE) > 0.9
    assert any("--max-frequency" in notice for notice in notices)


def test_a_file_without_a_rate_asks_for_one(shared):
    with pytest.raises(FlowError, match=r"1000 samples.*--sample-rate"):
        analyzed(shared / "recordings/mat/itsc_motor_currents.mat")


def test_idle_inputs_are_flagged_and_keep_the_declared_frequency(shared):
    _, reports, notices = analyzed(shared / "recordings/comtrade/ritm_binary32.cfg")
    assert not reports.valid.any()
    assert not any("signal is near" in notice for notice in notices)


def test_every_file_opens_in_info_and_holds_its_samples(catalogue, paired):
    for name, entry in catalogue.items():
        shown = CliRunner().invoke(info, [str(paired(name))], catch_exceptions=False).output
        recording, values = read(paired(name))
        assert recording.format in shown
        assert all(channel.name in shown for channel in recording.channels)
        if not any("gap in time" in text or "gaps in time" in text for text in recording.notices):
            assert len(values) == entry["samples"], name
        if not isinstance(entry["sample_rate_hz"], str) and not name.endswith(".mat"):
            assert recording.sample_rate == pytest.approx(entry["sample_rate_hz"], rel=1e-5), name
        if first := entry.get("first_values_channel_0"):
            assert values[:3, 0] == pytest.approx(first, rel=1e-3), name


@pytest.mark.filterwarnings("ignore")
def test_the_comtrade_package_agrees_where_it_can_read(catalogue, paired):
    compared = 0
    for name, entry in catalogue.items():
        verdicts = entry.get("python_comtrade_0_2_0", {})
        if "reads" not in verdicts.values() or "multirate" in name:
            continue
        path = paired(name)
        config = path.with_suffix(".cfg") if path.suffix == ".dat" else path
        theirs = comtrade.load(str(config), encoding=entry["encoding"], use_double_precision=True)
        recording, values = read(path)
        assert [c.name for c in recording.channels] == theirs.analog_channel_ids, name
        expected = np.array(theirs.analog).T
        np.testing.assert_allclose(values[: len(expected)], expected, 1e-6, 1e-9, err_msg=name)
        compared += 1
    assert compared == 16


def test_gaps_that_only_the_stamps_show(shared):
    recording, values = read(shared / "recordings/comtrade/relay_1991_segments.cfg")
    held = np.flatnonzero(np.isfinite(values[:, 0]))
    assert len(held) == 2131
    assert held[-1] / 1200 == pytest.approx(17.258333 + 0.0775, abs=1e-6)
    assert recording.channels[9].name == "Ua对侧"
    assert np.datetime64(recording.utc_ns, "ns") == np.datetime64("2015-09-17T10:52:52.987545")


def test_slow_sections_are_skipped_with_a_notice(shared):
    recording, values = read(shared / "recordings/comtrade/recorder_multirate.cfg")
    assert any("too slowly" in notice for notice in recording.notices)
    assert np.nanmax(np.abs(np.diff(values[:, 0]))) < 30  # No once-a-cycle value is left in.
    assert np.isnan(values[round(0.41 * 3200) : round(1.11 * 3200)]).all()
