import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from flowblocks import FlowError
from tests.formats.files import assert_on_time, mains, noticed, read

TIMES = np.arange(2000) / 4000
START = np.datetime64("2024-03-02T10:00:00.250000")


def written(path, *channels):
    """In two segments, as a logger appends them."""
    with TdmsWriter(path) as writer:
        for half in (0, 1):
            writer.write_segment(
                [ChannelObject(g, n, np.array_split(v, 2)[half], p) for g, n, v, p in channels]
            )
    return path


def test_waveforms_bring_their_scale_unit_rate_and_start(tmp_path):
    fast = {"wf_increment": 1 / 4000, "wf_start_time": START, "unit_string": "Volts"}
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.01, "NI_Scale[0]_Linear_Y_Intercept": 0.0}
    path = written(
        tmp_path / "a.tdms",
        ("Slow", "Oil", np.ones(10), {"wf_increment": 0.05}),
        ("Fast", "Ua", np.round(100 * mains(TIMES)).astype(np.int16), fast | scale),
        ("Fast", "Ub", -mains(TIMES), fast),
    )
    recording, values = read(path)
    assert_on_time(recording, values, held=1)
    assert [(c.name, c.unit) for c in recording.channels] == [("Ua", "V"), ("Ub", "V")]
    assert recording.utc_ns == START.astype("M8[ns]").astype(int)
    assert noticed(recording, "another length or rate: Oil")
    assert read(path, channels=("Oil",))[0].sample_rate == 20
    path.write_bytes(path.read_bytes()[:-800])
    recording, values = read(path)
    assert noticed(recording, "truncated")
    assert np.isnan(values).sum(axis=0).tolist() == [0, 100]


@pytest.mark.parametrize("clock", [TIMES, START + np.arange(2000) * np.timedelta64(250, "us")])
def test_a_channel_of_times_gives_the_rate(tmp_path, clock):
    path = written(tmp_path / "a.tdms", ("G", "Time", clock, {}), ("G", "U", mains(TIMES), {}))
    assert_on_time(*read(path), held=1)


def test_a_step_may_be_in_milliseconds(tmp_path):
    step = {"wf_increment": 0.25, "wf_xunit_string": "ms"}
    assert_on_time(*read(written(tmp_path / "a.tdms", ("G", "U", mains(TIMES), step))), held=1)


def test_a_damaged_file_gets_one_message(tmp_path):
    (tmp_path / "a.tdms").write_bytes(b"no such thing" * 9)
    with pytest.raises(FlowError, match="not a readable TDMS"):
        read(tmp_path / "a.tdms")


@pytest.mark.parametrize("by", ["wf_start_time", "wf_start_offset"])
def test_runs_that_were_appended_keep_their_times(tmp_path, by):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for first in (0, 0.5, 1.50007):
            later = START + np.timedelta64(round(first * 1e6), "us")
            facts = {"wf_increment": 1 / 4000, "wf_start_time": START, "name": "text"}
            facts[by] = later if by == "wf_start_time" else first
            for part in np.split(first + TIMES, 2):
                notes = ChannelObject("G", "Notes", np.array(["a", "bc"]))
                writer.write_segment([notes, ChannelObject("G", "U", mains(part), facts)])
    recording, values = read(tmp_path / "a.tdms")
    assert recording.utc_ns == START.astype("M8[ns]").astype(int)
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(range(4000, 6001))
    assert_on_time(recording, values, held=0.7)


def test_a_run_appended_at_another_rate_is_refused(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for step in (1e-3, 2e-3):
            writer.write_segment([ChannelObject("G", "U", mains(TIMES), {"wf_increment": step})])
    with pytest.raises(FlowError, match="rate changes at sample 2001"):
        read(tmp_path / "a.tdms")
