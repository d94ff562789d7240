import numpy as np
import pytest

from flowblocks import Status
from tests.formats.files import analyzed, read


def counts(times, size):
    noise = np.random.default_rng(size).normal(0, 0.4, len(times))
    return np.round(512 + size * np.cos(2 * np.pi * 50.1 * times) + noise)


@pytest.mark.parametrize(("sizes", "given"), [((300, 100), 2000), ((300, 280, 30), 1000)])
def test_channels_in_turn_are_parted_whichever_rate_is_given(tmp_path, sizes, given):
    columns = np.column_stack([counts(np.arange(1000) / 1000, size) for size in sizes])
    np.savetxt(tmp_path / "a.txt", columns.ravel(), "%d")
    recording, values = read(tmp_path / "a.txt", sample_rate=given)
    assert recording.sample_rate == 1000
    np.testing.assert_array_equal(values, columns)
    np.testing.assert_array_equal(next(recording.read(333)).values[0], columns[333])


def in_turn(sizes, apart, rate=1000):
    times = np.arange(3 * rate) / rate
    return np.column_stack([counts(times - n * apart / 50.1, size) for n, size in enumerate(sizes)])


@pytest.mark.parametrize("at", [100, 150, 1500, 1505, 1530, 1595, 2950])
@pytest.mark.parametrize(
    ("sizes", "apart", "lost"),
    [((300, 100), 0, 1), ((300, 250, 120), 0, 2), ((300, 300), 0.1, 1), ((300,) * 3, 1 / 3, 1)],
)
def test_a_lost_line_is_a_gap_and_swaps_no_channel(tmp_path, sizes, apart, lost, at):
    columns = in_turn(sizes, apart)
    lines = np.delete(columns.ravel(), at * len(sizes) + np.arange(lost))
    np.savetxt(tmp_path / "a.txt", lines, "%d")
    recording, values = read(tmp_path / "a.txt", sample_rate=1000)
    known = ~np.isnan(values)
    np.testing.assert_array_equal(values[known], columns[:-1][known])
    assert known[: max(0, at - 200)].all()
    assert known[at + 200 :].all()
    np.testing.assert_array_equal(next(recording.read(2222)).values[0], columns[2222])


def traded(before, after, skew=0.0, at=1530):
    """Complex sizes on either side of a sample. The second line is read `skew` samples late."""
    times = (np.arange(3000)[:, None] + [0, skew]) / 1000
    sizes = np.where(np.arange(3000)[:, None] < at, before, after)
    noise = np.random.default_rng(at).normal(0, 0.5, times.shape)
    return np.round(512 + (sizes * np.exp(2j * np.pi * 49.7 * times)).real + noise)


@pytest.mark.parametrize("at", [1500, 1530, 1595])
@pytest.mark.parametrize(
    ("before", "after", "skew"),
    [
        ((300, 30), (30, 300), 0),
        ((30, 300), (300, 30), 0.11),
        ((300, 0), (0, 280), 0),
        ((300, 100j), (100, 300j), 0),
        ((300, 100j), (100j, 300), 0),
    ],
)
def test_signals_that_really_trade_sizes_keep_their_channels(tmp_path, before, after, skew, at):
    columns = traded(before, after, skew, at)
    np.savetxt(tmp_path / "a.txt", columns.ravel(), "%d")
    recording, values = read(tmp_path / "a.txt", sample_rate=1000)
    np.testing.assert_array_equal(values, columns)
    assert not [notice for notice in recording.notices if "lost line" in notice]


@pytest.mark.parametrize(
    ("before", "after", "skew"),
    [((0, 300), (300, 0), 0), ((300, 30), (30, 300), 0.5), ((300, 90j), (90j, 300), 0.5)],
)
def test_a_trade_that_lost_lines_could_have_made_is_flagged(tmp_path, before, after, skew):
    np.savetxt(tmp_path / "a.txt", traded(before, after, skew).ravel(), "%d")
    _, reports, notices = analyzed(tmp_path / "a.txt", sample_rate=1000)
    assert reports.valid[(reports.time > 0.2) & (reports.time < 1.3)].any(axis=1).all()
    assert not reports.valid[reports.time > 1.53].any()
    assert [notice for notice in notices if "near 1.6 s, the channels traded" in notice]


@pytest.mark.parametrize("skew", [0, 0.11, 0.5])
@pytest.mark.parametrize("lost", [1, 7])
def test_a_files_user_is_told_of_every_swap_that_was_undone(tmp_path, skew, lost):
    lines = traded((300, 100), (300, 100), skew).ravel()
    np.savetxt(tmp_path / "a.txt", np.delete(lines, np.r_[2000 : 2000 + lost, 4100]), "%d")
    recording, values = read(tmp_path / "a.txt", sample_rate=1000)
    assert recording.notices[-1].startswith("near 1.0, 2.1 s, a lost line swapped")
    assert values[1300:1900].std(axis=0) * 2**0.5 == pytest.approx([300, 100], rel=0.01)


def test_a_lost_line_is_undone_at_a_high_rate(tmp_path):
    columns = in_turn((300, 100), 0.1, rate=2000)
    np.savetxt(tmp_path / "a.txt", np.delete(columns.ravel(), 6100), "%d")
    values = read(tmp_path / "a.txt", sample_rate=2000)[1]
    np.testing.assert_array_equal(values[3500:], columns[3500:-1])


def test_many_lost_lines_leave_the_sizes_right(tmp_path):
    lines = in_turn((300, 250, 120), 0).ravel()
    np.savetxt(tmp_path / "a.txt", np.delete(lines, np.r_[3000:3062, 6001]), "%d")
    _, reports, _ = analyzed(tmp_path / "a.txt", sample_rate=1000)
    good = reports.valid.all(axis=1)
    assert good[reports.time > 2.4].all()
    assert np.abs(reports.phasor[good]) * 2**0.5 / (300, 250, 120) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("sizes", "apart"), [((300, 100), 0.05), ((300, 299, 301), 1 / 3)])
@pytest.mark.parametrize("factors", [(0.3, 1, 1), (1, 3, 1), (0, 0, 0), (1, 0, 1), (0.5, 1.2, 1.2)])
def test_dips_and_changes_of_load_are_no_lost_lines(tmp_path, sizes, apart, factors):
    columns = in_turn(sizes, apart) - 512
    columns[2030:2660] = np.round(columns[2030:2660] * factors[: len(sizes)])
    np.savetxt(tmp_path / "a.txt", columns.ravel(), "%d")
    np.testing.assert_array_equal(read(tmp_path / "a.txt", sample_rate=1000)[1], columns)


def test_a_fault_that_looks_like_part_of_a_swap_keeps_its_samples(tmp_path):
    columns = in_turn((300, 100), 0) - 512
    columns[2020:2060] = np.round(columns[2020:2060] * (1 / 3, 3))
    np.savetxt(tmp_path / "a.txt", columns.ravel(), "%d")
    np.testing.assert_array_equal(read(tmp_path / "a.txt", sample_rate=1000)[1], columns)


def test_two_losses_that_cancel_give_no_wrong_size(tmp_path):
    lines = in_turn((300, 100), 0).ravel()
    np.savetxt(tmp_path / "a.txt", np.delete(lines, [4010, 4150]), "%d")
    _, reports, _ = analyzed(tmp_path / "a.txt", sample_rate=1000)
    sizes = np.abs(reports.phasor) * 2**0.5 / (300, 100)
    assert sizes[reports.valid] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("length", "period"), [(400, 0.3736), (256, 0.131)])
def test_pauses_are_gaps_and_no_steps(tmp_path, length, period):
    times = np.concatenate([n * period + np.arange(length) / 2000 for n in range(8)])
    np.savetxt(tmp_path / "a.txt", counts(times, 300), "%d")
    _, reports, _ = analyzed(tmp_path / "a.txt", sample_rate=2000)
    assert set(reports.status.ravel()) == {0, Status.GAP}
    assert reports.frequency[reports.valid] == pytest.approx(50.1, abs=0.02)
    assert not reports.events


def test_dips_spikes_pulses_and_a_lone_jump_of_phase_are_no_pauses(tmp_path):
    times = np.arange(4000) / 2000
    wave = counts(times, 300) - 512
    for values in (
        wave * np.where(times % 0.31 < 0.1, 0.5, 1),
        wave + 200 * (np.arange(4000) % 333 == 0),
        wave * (abs(wave) > 200),
        counts(times + 0.003 * (times > 1), 300),
    ):
        np.savetxt(tmp_path / "a.txt", values, "%d")
        np.testing.assert_array_equal(
            read(tmp_path / "a.txt", sample_rate=2000)[1][:, 0], values.astype(int)
        )
