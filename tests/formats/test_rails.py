from itertools import product

import numpy as np
import pytest
from scipy.io import savemat

from flowblocks import Samples, Status
from flowblocks.formats.rails import Rails
from tests.formats.files import analyzed, clipped, mains, read


def marked(wave, rate, block=5000):
    rails = Rails(1)
    for first in range(0, len(wave), block):
        rails.add(wave[first : first + block, None])
    (chunk,) = rails.marked([Samples(start=0, values=wave[:, None])], rate)
    return 0 if chunk.marks is None else np.count_nonzero(chunk.marks)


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
