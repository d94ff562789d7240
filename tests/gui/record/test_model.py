import subprocess
import sys

import numpy as np
import pytest
import soundfile

from flowblocks import Channel, Stream
from flowblocks.analysis.planner import Analysis
from flowblocks.core.chunks import Event
from flowblocks.formats.opening import open_recording
from flowblocks.gui.plot.pyramid import Pyramid, Series, TimeSpan
from flowblocks.gui.record.model import waveforms
from flowblocks.gui.record.model.events import measured_events
from flowblocks.gui.record.model.instant import measured
from flowblocks.gui.record.model.record import ViewedRecord, find_groups, short_names
from flowblocks.gui.record.model.timebase import TimeBase
from flowblocks.gui.record.model.tracks import PhasorTrack


def test_an_outline_keeps_every_peak_in_its_place_at_any_zoom():
    random = np.random.default_rng(1)
    values = random.uniform(-1, 1, 300_001)
    values[5000:9000] = np.nan
    spikes = {0: 5.0, 123_457: -7.0, 300_000: 9.0}
    values[list(spikes)] = list(spikes.values())
    extremes = Pyramid.holding(len(values), 1, 16)
    cuts = np.sort(random.choice(len(values), 40, replace=False))
    for start, part in zip([0, *cuts], np.split(values, cuts), strict=True):
        extremes.add(start, part[:, None])
    series = Series(0.0, 1.0, len(values), lambda a, b: values[a:b], extremes, 0)
    for row, size in spikes.items():
        for width in np.geomspace(8, 300_000, 40):
            start = np.clip(row - width * random.random(), 0, 300_000 - width)
            time, low, high = series.silhouette(TimeSpan(start, start + width), 500)
            found = (high if size > 0 and high is not None else low) == size
            assert found.sum() == 1 and abs(time[found][0] - row) <= 2 * width / 500
            assert len(time) <= 1003


def test_a_file_too_large_to_hold_reads_the_same_and_shows_its_gaps(tmp_path, monkeypatch):
    values = np.random.default_rng(2).uniform(-0.5, 0.5, (200_000, 2)).astype(np.float32)
    values[65_000:66_000, 1] = values[-5:, 1] = np.nan
    soundfile.write(tmp_path / "a.wav", values, 8000, "FLOAT")
    monkeypatch.setattr(waveforms, "HELD_VALUES", 1 << 17)
    large = waveforms.RecordSamples(open_recording(tmp_path / "a.wav"), 8000)
    list(large.scan())
    assert not large.held_whole
    np.testing.assert_array_equal(
        large.read(60_000, 140_000, [1]).values, values[60_000:140_000, 1:]
    )
    assert large.gaps(1).tolist() == [[65_000, 66_000], [199_995, 200_000]]
    assert not len(large.gaps(0))
    assert large.series(0).silhouette(TimeSpan(0, 25), 300).high.max() == values[:, 0].max()


def test_waveforms_are_ready_to_draw_before_any_kernel_is_loaded(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.cos(np.arange(8000) * np.pi / 80) / 2, 8000)
    script = """
import pathlib, sys
import flowblocks.gui.shell.window
from flowblocks.gui.record.page import Analysis, ViewedRecord
record = ViewedRecord(pathlib.Path("a.wav"), Analysis())
record.waveforms.series(0).silhouette(record.whole, 500)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_three_phases_are_listed_together_under_short_names():
    stream = Stream(1.0, tuple(map(Channel, ["Ic", "Ia", "Ib", "In", "Vab", "Vbc", "x"])))
    assert [group.channels for group in find_groups(stream)] == [(1, 2, 0, 3), (4,), (5,), (6,)]
    assert short_names(["Bus_Ua", "F1 Ia", "F2 Ia"]) == ["Ua", "F1 Ia", "F2 Ia"]
    assert short_names(["motor.healthy.first[0]", "motor.healthy.first[1]"]) == ["[0]", "[1]"]


def test_utc_ticks_are_round_on_the_clock_and_times_read_back():
    base = TimeBase("UTC", 4, utc_ns=1_706_831_990_123_456_789)  # 23:59:50.123 on 1 February.
    assert [text for _, text in base.ticks(TimeSpan(0, 50), 4)] == [
        "00:00:00",
        "00:00:15",
        "00:00:30",
    ]
    assert base.heading(20) == "UTC on 2024-02-02"
    assert base.parse(base.moment(12.5)) == pytest.approx(12.5, abs=1e-4)
    assert base.parse("nan") is base.parse("12") is base.parse("soon") is None


def test_an_instant_is_measured_at_its_own_sample(tmp_path):
    time = np.arange(6000) / 12_000
    size, phase = 0.3 + 0.2 * time, 2 * np.pi * 0.7 * time + 1
    signal = np.sqrt(2) * size * np.cos(2 * np.pi * 60 * time + phase)
    soundfile.write(tmp_path / "a.wav", signal, 12_000, "DOUBLE")
    record = ViewedRecord(tmp_path / "a.wav", Analysis())
    for sample, cycles in ((3001, 4), (3077, 4), (290, 2)):
        instant = measured(record, sample, (0,), 0)
        true = size[sample] * np.exp(1j * phase[sample])
        assert instant.report(0)["phasor"][0] == pytest.approx(true, rel=5e-4)
        assert instant.cycles == cycles
    assert not measured(record, 3, (0,), 0).reports


@pytest.mark.parametrize(
    ("name", "first", "channels"),
    [
        ("comtrade/recorder_power_swing.cfg", "Ua_", 6),
        ("comtrade/relay_850_nrates0.cfg", "J2 -VA", 6),
        ("comtrade/transformer_float32.cfg", "HV Bus VR", 6),
        ("csv/modaq_three_phase.csv", "MODAQ_Va_V", 6),
        ("csv/rigol_ds4024.csv", "CH1", 2),
    ],
)
def test_a_real_record_starts_with_one_circuit(shared, name, first, channels):
    record = ViewedRecord(shared / "recordings" / name, Analysis())
    assert record.channels[record.first_channels[0]].name.startswith(first)
    assert len(record.first_channels) == channels
    assert bool(record.unmeasurable) == ("rigol" in name)


@pytest.mark.parametrize(
    ("name", "voltages"),
    [("comtrade/SEPAM_OVERSPEED.CFG", ["U21", "U32"]), ("csv/generator_fault.csv", ["VGER"])],
)
def test_a_voltage_far_off_nominal_or_with_no_unit_is_live(shared, name, voltages):
    record = ViewedRecord(shared / "recordings" / name, Analysis())
    assert [group.name for group in record.live_voltages] == voltages


@pytest.mark.parametrize(
    ("size", "degrees", "listed"),
    [(-40, 30, True), (-40, np.nan, True), (-40, -90, False), (38_590, np.nan, False)],
)
def test_a_step_is_listed_only_if_the_reports_bear_it_out(fault, size, degrees, listed):
    track = PhasorTrack(record := ViewedRecord(fault, Analysis()))
    time = track.time_of(np.arange(len(track.reports)))
    off_nominal = np.exp(2j * np.pi * 3 * time)
    track.reports["phasor"] = np.where(time < 0.5, 100, 60 * np.exp(1j * np.pi / 6)) * off_nominal
    name = record.channels[record.groups[1].channels[0]].name
    track.reports["frequency"], track.steps = (
        53,
        [Event(0.5, name, "step", size=size, angle=degrees)],
    )
    events = measured_events(record, record.groups[1], dict.fromkeys(range(9), track), [])
    assert [event.time for event in events] == [0.5] * listed


def test_a_current_is_given_no_voltage_but_that_of_its_circuit(tmp_path):
    turns = np.arange(1000)[:, None] / 100 - np.arange(3) / 3
    sets = {"North U": 325, "South U": 160, "South I": 2, "Spare I": 3}
    waves = {
        k + p: peak * np.cos(2 * np.pi * turns[:, n])
        for k, peak in sets.items()
        for n, p in enumerate("abc")
    }
    np.savez(tmp_path / "yard.npz", fs=5000, **waves)
    record = ViewedRecord(tmp_path / "yard.npz", Analysis())
    north, south, *_ = record.groups
    assert list(map(record.voltage_of, record.groups)) == [north, south, south, None]


def test_rows_that_a_pyramid_is_never_given_are_blank():
    pyramid = Pyramid.holding(1000, 1, 10)
    pyramid.add(0, np.ones((15, 1)))
    pyramid.add(42, np.full((9, 1), 2.0))
    low, _ = pyramid.read(10, pyramid.held(10), 0)
    np.testing.assert_array_equal(low, [1, 1, np.nan, np.nan, 2, 2])
