"""Time stamps as recorders write them, against the instants at which the samples were taken."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowblocks import FlowError
from tests.formats.files import assert_on_time, mains, noticed, read


def stamped(folder, stamps, times, **options):
    np.savez(folder / "a.npz", time=stamps, u=mains(times))
    return read(folder / "a.npz", **options)


@pytest.mark.parametrize(
    ("rate", "digits", "count"),
    [
        (960, 6, 256),
        (48000, 6, 5000),
        (25000, 6, 500),
        (44100, 5, 9000),
        (5000, 3, 4000),
        (2000, 3, 400),
        (2000, 2, 400),
        (12800, 4, 150_000),
    ],
)
def test_rounded_stamps_give_the_true_rate(tmp_path, rate, digits, count):
    times = np.arange(count) / rate
    recording, values = stamped(tmp_path, times.round(digits), times)
    assert recording.sample_rate == rate
    np.testing.assert_array_equal(values[:, 0], mains(times))


@pytest.mark.parametrize("spelling", ["%.2e", "%.5e", "%.6g", "float32"])
def test_stamps_of_few_significant_digits(tmp_path, spelling):
    times = np.arange(200_000) / 9600
    stamps = (
        times.astype("f4") if spelling == "float32" else np.char.mod(spelling, times).astype("f8")
    )
    assert_on_time(*stamped(tmp_path, stamps, times), held=1)


@pytest.mark.parametrize(("seconds", "rate"), [(1.2, None), (2.6, 2000), (9.1, 2000)])
def test_stamps_in_whole_seconds(tmp_path, seconds, rate):
    times = np.arange(round(seconds * 2000)) / 2000
    assert stamped(tmp_path, np.floor(times + 0.7), times)[0].sample_rate == rate


@pytest.mark.parametrize("rate", [977.3, 1000])
def test_an_odd_rate_that_the_stamps_hardly_fix_is_flagged(tmp_path, rate):
    times = np.arange(195) / rate
    assert stamped(tmp_path, times.round(2), times)[0].rate_in_doubt == (rate != 1000)


def test_an_odd_rate_is_not_rounded(tmp_path):
    times = np.arange(50_000) / 48001.7
    assert stamped(tmp_path, times.round(6), times)[0].sample_rate == pytest.approx(48001.7, 1e-7)


@pytest.mark.parametrize("jitter", [0.01, 0.1, 0.4])
def test_jitter_of_the_stamps_alone_is_ignored(tmp_path, jitter):
    times = np.arange(5000) / 2000
    stamps = times + np.random.default_rng(1).uniform(-jitter, jitter, 5000) / 2000
    recording, values = stamped(tmp_path, stamps, times)
    assert recording.sample_rate == pytest.approx(2000, rel=2e-5)
    np.testing.assert_array_equal(values[:, 0], mains(times))


def test_uneven_sampling_is_interpolated(tmp_path):
    times = np.r_[0, np.cumsum(np.random.default_rng(2).uniform(2e-4, 6e-4, 3000))]
    assert_on_time(*stamped(tmp_path, times, times), tolerance=1e-6, held=1)


def test_a_rate_that_drifts(tmp_path):
    times = np.r_[0, np.cumsum(1 / np.linspace(1590, 1610, 8000))]
    assert_on_time(*stamped(tmp_path, times.round(6), times), held=1)


@settings(max_examples=40)
@given(
    rate=st.sampled_from([960, 1000, 4800, 25600, 48001.7]),
    digits=st.sampled_from([6, 9]),
    losses=st.dictionaries(st.integers(1, 18), st.integers(1, 150), max_size=4),
)
def test_lost_rows_become_gaps_of_the_same_length(tmp_path_factory, rate, digits, losses):
    kept = np.ones(4000, bool)
    for place, count in losses.items():
        kept[200 * place :][:count] = False
    times = np.flatnonzero(kept) / rate
    recording, values = stamped(tmp_path_factory.mktemp("gaps"), times.round(digits), times)
    np.testing.assert_array_equal(np.isfinite(values[:, 0]), kept)
    assert_on_time(recording, values, held=0.8)
    assert noticed(recording, "gap") == bool(losses)


@pytest.mark.parametrize("lost", [32767, 32768, 32769, 65536])
def test_a_gap_at_the_edge_of_a_block(tmp_path, lost):
    times = np.delete(np.arange(140_000), lost) / 5000
    values = stamped(tmp_path, times.round(6), times)[1]
    assert np.flatnonzero(np.isnan(values)).tolist() == [lost]


def test_a_pause_of_no_whole_number_of_steps_keeps_the_phase(tmp_path):
    times = np.r_[np.arange(1000), 1500.37 + np.arange(1000)] / 2000
    assert_on_time(*stamped(tmp_path, times, times), tolerance=1e-5, held=0.79)


def test_one_wild_stamp_changes_nothing(tmp_path):
    times = np.arange(1000) / 2000
    assert_on_time(*stamped(tmp_path, np.where(times == 0.25, 999, times), times), held=1)


def test_rows_that_are_repeated_are_dropped(tmp_path):
    times = np.r_[np.arange(600), np.arange(550, 1200)] / 2000
    recording, values = stamped(tmp_path, times, times)
    assert_on_time(recording, values)
    assert noticed(recording, "steps back")


def test_a_clock_that_starts_again_leaves_a_gap(tmp_path):
    times = np.tile(np.arange(700), 2) / 2000
    recording, values = stamped(tmp_path, times, times)
    assert np.isnan(values[700])
    assert np.isfinite(values).sum() == 1400
    assert noticed(recording, "not the file's")


def test_a_given_rate_overrules_the_stamps_but_keeps_their_gaps(tmp_path):
    times = np.delete(np.arange(1000), 500) / 2000
    recording, values = stamped(tmp_path, 1000 * times, times, sample_rate=2000)
    assert np.isnan(values).sum() == 1
    assert_on_time(recording, values)


def test_stamps_of_arrival_in_bursts_ask_for_the_rate(tmp_path):
    rows = np.arange(4096)
    stamps = rows // 256 * 256 / 2000 + rows % 256 * 1e-6
    with pytest.raises(FlowError, match=r"bursts.*--sample-rate"):
        stamped(tmp_path, stamps, rows / 2000)
    assert_on_time(*stamped(tmp_path, stamps, rows / 2000, sample_rate=2000), held=1)


def test_a_gap_among_coarse_stamps(tmp_path):
    times = np.delete(np.arange(8000), range(3000, 3500)) / 5000
    assert_on_time(*stamped(tmp_path, times.round(3), times), held=0.93)
