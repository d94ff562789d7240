from itertools import product

import numpy as np
import pytest
from scipy.io import savemat

from flowblocks import Mark, Samples, Status, estimate
from flowblocks.formats.inspection import SampleInspection
from tests.formats.files import analyzed, clipped, mains, read


def marks(wave, rate, block=5000, live=False):
    chunks = [
        Samples(start=n, values=wave[n : n + block, None]) for n in range(0, len(wave), block)
    ]
    inspection = SampleInspection(rate)
    found = Samples.join([*(map(inspection.live, chunks) if live else inspection.recorded(chunks))])
    return np.zeros(len(wave), np.uint8) if found.marks is None else found.marks[:, 0]


def marked(wave, rate, block=5000):
    return np.count_nonzero(marks(wave, rate, block) & Mark.CLIPPED)


def angles(rate, seconds=1, hertz=50.02):
    return 2 * np.pi * hertz * np.arange(seconds * rate) / rate + 1


def noisy(wave, rms):
    return wave + np.random.default_rng(0).normal(0, rms, len(wave))


def scope(rate, codes, noise, fifth, cycles=4):
    """Counts of a converter. A fifth harmonic of -4 % makes the crests as flat as they get."""
    angle = 2 * np.pi * 50.1 * np.arange(cycles * rate // 50) / rate + 1
    wave = codes * (np.cos(angle) + fifth * np.cos(5 * angle)) / (1 + fifth) + 0.3
    return np.round(wave + np.random.default_rng(0).normal(0, noise, len(wave)))


@pytest.mark.parametrize("rate", [1600, 5000, 25_000, 500_000])
def test_the_crests_of_a_coarse_capture_are_no_rails(rate):
    for case in product((2, 7, 25, 60, 120, 2000), (0, 0.3, 1), (0, -0.04)):
        assert not marked(0.04 * scope(rate, *case), rate), case


@pytest.mark.parametrize("rate", [1600, 5000, 25_000, 500_000])
@pytest.mark.parametrize("block", [97, 5000])
def test_an_8_bit_trace_that_left_the_screen_is_marked(rate, block):
    for noise, fifth in product((0, 1), (0, -0.04)):
        wave = scope(rate, 140, noise, fifth).clip(max=127)
        assert marked(0.04 * wave, rate, block) == np.count_nonzero(wave == 127)


def test_flat_stretches_that_are_no_crests_are_left_alone():
    times = np.arange(5000) / 5000
    noise = np.random.default_rng(0).normal(0, 1, 5000)
    held = np.repeat((mains(times) + noise)[::8], 8)
    for wave in (np.sign(mains(times)), np.minimum(times, 0.5), held, 0 * times, np.nan * times):
        assert not marked(wave, 5000)


@pytest.mark.parametrize("name", ["a.csv", "a.mat", "a.npy"])
def test_files_without_a_range_flag_only_the_reports_that_were_cut(tmp_path, name):
    times = np.arange(5000) / 5000
    swollen = (mains(times) * np.where(times > 0.6, 1.5, 1)).clip(-160, 160)
    table = np.column_stack([times, swollen, mains(times).round()])
    save = {"csv": np.savetxt, "mat": lambda path, x: savemat(path, {"x": x}), "npy": np.save}
    save[name[2:]](tmp_path / name, table)
    assert clipped(read(tmp_path / name)[0]) == np.count_nonzero(abs(swollen) == 160)
    _, reports, _ = analyzed(tmp_path / name, estimator="dft")
    assert (reports.status[reports.time > 0.6, 0] & Status.CLIPPED).all()
    assert reports.valid[reports.time < 0.5, 0].all()
    assert reports.valid[:, 1].all()


@pytest.mark.parametrize("rate", [1000, 2000, 8000, 48000])
@pytest.mark.parametrize("live", [False, True])
def test_a_cut_at_any_level_is_marked_in_every_window_though_noise_follows_it(rate, live):
    for low, high, noise in product((-2, -0.6), (0.4, 0.75), (0, 0.001, 0.005)):
        wave = 330 * noisy(np.cos(angles(rate)).clip(low, high), noise) + 512
        found = marks(wave, rate, rate // 50, live)[rate // 5 * live :] & Mark.CLIPPED
        assert found.reshape(-1, rate // 25).any(axis=1).all(), (low, high, noise)


@pytest.mark.parametrize("rate", [700, 1000, 3840, 48000])
def test_a_deep_cut_is_found_under_heavy_noise_and_real_distortion(rate):
    for hertz, (low, high) in product((50.02, 59.9), ((-2, 0.8), (-0.7, 0.7), (-0.3, 0.4))):
        angle = angles(rate, hertz=hertz)
        wave = noisy((np.cos(angle) + 0.015 * np.cos(5 * angle + 1)).clip(low, high), 0.02)
        found = marks(wave, rate) & Mark.CLIPPED
        assert found[: rate // 25 * 25].reshape(25, -1).any(axis=1).all(), (hertz, low, high)


@pytest.mark.parametrize(("order", "size"), [(3, -0.15), (3, -0.2), (2, 0.25)])
def test_a_smooth_wave_is_not_clipped_however_flat_its_top(order, size):
    for rate, noise, hertz in product((1000, 1920, 5000), (0, 0.003), (50, 59.97)):
        angle = angles(rate, hertz=hertz)
        assert not marked(noisy(np.cos(angle) + size * np.cos(order * angle), noise), rate)


WHOLE_WAVES = {
    "square": lambda a: np.sign(np.cos(a)),
    "stepped inverter": lambda a: np.sign(np.cos(a)) * (abs(np.cos(a)) > 0.5),
    "flat-topped mains": lambda a: np.cos(a) - 0.025 * np.cos(3 * a) - 0.03 * np.cos(5 * a),
    "half wave": lambda a: np.cos(a).clip(0),
    "half wave on a bias": lambda a: np.cos(a).clip(0) + 2,
    "half wave into a coil": lambda a: (np.cos(a) + 0.3).clip(0),
    "pulses": lambda a: np.sign(np.cos(a)) * (abs(np.cos(a)) - 0.8).clip(0),
    "idle": lambda a: 0 * a + 0.3,
}


@pytest.mark.parametrize("name", WHOLE_WAVES)
def test_what_is_flat_by_nature_is_not_clipped(name):
    for rate, noise, hertz in product((400, 1000, 5000, 48000), (0, 0.001, 0.005), (50, 59.97)):
        wave = noisy(WHOLE_WAVES[name](angles(rate, hertz=hertz)), noise)
        assert not marked(wave, rate), (rate, noise, hertz)
        assert not marked(np.round(400 * wave), rate), (rate, noise, hertz)


@pytest.mark.parametrize(("rate", "hertz", "highest"), [(400, 50.02, 9), (960, 59.9, 21)])
def test_harmonics_that_fall_on_the_fundamental_flag_the_reports(rate, hertz, highest):
    orders = np.arange(1, highest + 1, 2)
    wave = np.cos(np.outer(angles(rate, 8, hertz) - 1, orders)) @ (1 - (orders - 1) / (highest + 1))
    reports = estimate(noisy(wave, 0.002), rate, estimator="gridless")
    assert not reports.valid.any()


def test_the_harmonics_of_mains_a_lone_one_noise_and_a_step_are_no_aliasing():
    for rate in (400, 1000, 5000):
        angle = angles(rate, 2)
        highest = rate // 200 * 2 - 1
        for wave in (
            np.cos(angle) + sum(0.1 / h * np.cos(h * angle) for h in (3, 5, 7)),
            np.cos(angle) + 0.1 * np.cos(highest * angle) * (rate > 400),
            noisy(np.cos(angle), 0.3),
            np.cos(angle) * np.where(angle > 300, 10, 1),
        ):
            assert not marks(wave, rate).any()


@pytest.mark.parametrize(
    ("name", "channel"),
    [("wav/pyenf_60hz_44k1_stereo.wav", 0), ("comtrade/relay_850_nrates0.cfg", 5)],
)
def test_real_mains_is_whole_until_it_is_cut(shared, name, channel):
    recording, values = read(shared / "recordings" / name)
    rate = round(recording.sample_rate)
    wave = values[rate : 2 * rate, channel]
    assert not marked(wave, rate)
    for share, noise in product((0.9, 0.7), (0, 0.003)):
        assert (
            marked(noisy(wave.clip(max=share * wave.max()), noise * wave.max()), rate) > rate / 20
        )


@pytest.mark.parametrize("level", [0.9, 0.1])
def test_a_slight_or_a_gross_cut_is_found_in_a_file_with_uneven_times(tmp_path, level):
    times = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.3, 1200)) / 1200
    wave = np.cos(2 * np.pi * 50.02 * times).clip(-level, level)
    np.savetxt(tmp_path / "a.csv", np.column_stack([times, wave]))
    recording = read(tmp_path / "a.csv")[0]
    assert "interpolated" in recording.details["Timing"]
    assert clipped(recording) >= np.count_nonzero(abs(wave) == level)


@pytest.mark.parametrize("order", [14, 16, 18])
def test_an_even_harmonic_that_flattens_one_crest_is_no_cut(order):
    angle = 2 * np.pi * 50 * np.arange(6400) / 6400
    samples = np.cos(angle) - 0.01 * np.cos(order * angle)
    samples += np.random.default_rng(0).normal(0, 2e-4, angle.size)
    assert estimate(samples, 6400).valid.all()


@pytest.mark.parametrize("rate", [400, 5000, 48000])
def test_the_marks_of_a_recording_do_not_depend_on_its_chunks(rate):
    angle = angles(rate, 3)
    wave = noisy((np.cos(angle) * (1 + 0.6 * np.sin(angle / 70))).clip(-1.1, 0.9), 0.003)
    whole = marks(wave, rate, len(wave))
    assert np.count_nonzero(whole) > 0
    for block in (37, rate // 5, rate + 1):
        assert np.array_equal(marks(wave, rate, block), whole)


def test_each_stretch_between_jumps_is_judged_by_its_own_samples():
    whole = np.cos(angles(5000))[:, None]
    cut = whole.clip(-0.7, 0.7)
    chunks = [Samples(start=7001 * n, values=each) for n, each in enumerate([cut, whole, cut])]
    first, second, third = SampleInspection(5000).recorded(chunks)
    assert second.marks is None
    for each in first, third:
        assert np.array_equal(each.marks > 0, abs(cut) == 0.7)
