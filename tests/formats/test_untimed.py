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


@pytest.mark.parametrize(("sizes", "lost"), [((300, 100), 1), ((300, 250, 120), 62)])
def test_channels_that_lost_lines_have_swapped_are_flagged(tmp_path, sizes, lost):
    lines = np.column_stack([counts(np.arange(3000) / 1000, size) for size in sizes]).ravel()
    np.savetxt(tmp_path / "a.txt", np.delete(lines, 1530 * len(sizes) + np.arange(lost)), "%d")
    _, reports, _ = analyzed(tmp_path / "a.txt", sample_rate=1000)
    assert reports.valid[reports.time < 1.3].all()
    assert not reports.valid[reports.time > 1.53].any()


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
