"""The pursuit presets on real recordings, and our OMP against that of scikit-learn."""

from functools import partial

import numpy as np
from sklearn.linear_model import orthogonal_mp, orthogonal_mp_gram
from threadpoolctl import threadpool_limits

from benchmarks.chain_accuracy import RECORDINGS
from benchmarks.measure import best_seconds, fft_seconds, report
from flowblocks import estimate, read
from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules
from flowblocks.dsp.pursuit.plain import MatchingPursuit, Problem, tabulated
from flowblocks.dsp.pursuit.sensing import gaussian_operator

PRESETS = "cs-tfm", "cs-tfm-fast", "cs-ewtfm", "cs-comb", "cs-chirplet"
SOUND_CARD = "wav/pyenf_60hz_44k1_stereo.wav"
INPUTS = [
    (SOUND_CARD, "ch0"),
    ("wav/whu_001_ref.wav", "ch0"),
    ("wav/iith_clipped.wav", "ch0"),
    ("comtrade/relay_850_nrates0.cfg", "J2 -VA"),
    ("comtrade/relay_83_rates.cfg", "UA"),
]
SECONDS, WINDOWS, TONES = 10, 100, 8


def first_seconds(name, channel):
    recording = read(RECORDINGS / name)
    samples = recording.samples[: round(SECONDS * recording.sample_rate)]
    return samples[:, recording.names.index(channel)].copy(), recording


def presets(name, channel):
    samples, recording = first_seconds(name, channel)
    runs = [
        partial(estimate, samples, recording.sample_rate, p, recording.nominal) for p in PRESETS
    ]
    # In turns, so that a busy spell of the machine does not fall on one of them.
    rounds = [[fft_seconds(), *(best_seconds(run, 1) for run in runs)] for _ in range(5)]
    fft, *seconds = np.min(rounds, axis=0)
    costs = [each / len(run().time) / fft for each, run in zip(seconds, runs, strict=True)]
    figures = ", ".join(f"{preset} {cost:.1f}" for preset, cost in zip(PRESETS, costs, strict=True))
    report(f"{name}, {channel}: FFTs a report", figures, f"fast/plain {costs[1] / costs[0]:.2f}")


def race():
    """The same measurements of the sound card, atoms on a grid of 2 Hz, and number of columns."""
    samples, recording = first_seconds(SOUND_CARD, "ch0")
    rate, length = recording.sample_rate / 8, 459
    decimated = samples[: len(samples) // 8 * 8].reshape(-1, 8).mean(axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(decimated, length)[::92][:WINDOWS]
    atoms = Atoms("taylor_fourier", rate, length, 60, 51, 69, 2, order=0, other_order=0, dc=False)
    operator = gaussian_operator(230, length, 0)
    problem, frames = Problem(tabulated(atoms), operator), windows @ operator.T
    sensed, measured, columns = problem.sensed, frames @ problem.whitening, 2 * TONES

    gram, by_column = np.asfortranarray(sensed.T @ sensed), np.asfortranarray(sensed)
    direct = partial(orthogonal_mp, by_column, measured.T, n_nonzero_coefs=columns)

    def with_gram():
        products = sensed.T @ measured.T
        return orthogonal_mp_gram(gram, products, n_nonzero_coefs=columns, copy_Gram=False)

    plain = MatchingPursuit(sensed, np.zeros(sensed.shape[1], bool), columns, 1e-9)
    np.testing.assert_allclose(plain(measured), direct().T, atol=1e-9)
    compiled = Pursuit(atoms, Rules(max_atoms=TONES, tolerance=1e-9), operator)
    # Left uncopied, the Gram matrix is shuffled and the results are wrong, but no slower.
    theirs = min(best_seconds(direct, 2), best_seconds(with_gram, 2)) / WINDOWS
    left = np.linalg.norm(measured - plain(measured) @ sensed.T) / np.linalg.norm(measured)
    ours_left = np.sqrt(compiled.models(frames).energy.sum()) / np.linalg.norm(measured)
    for what, work, residual in (
        ("own atoms", partial(plain, measured), left),
        ("`dictionary`", partial(compiled.models, frames), ours_left),
    ):
        ours = best_seconds(work) / WINDOWS
        report(
            f"`omp` on {what}, {columns} of {sensed.shape[1]} columns",
            f"{ours * 1e6:.0f} µs a window, leaving {residual:.2%}; "
            f"{theirs / ours:.1f} times as fast",
            f"scikit-learn at its best {theirs * 1e6:.0f} µs, leaving {left:.2%}",
        )


@threadpool_limits.wrap(limits=1)
def main() -> None:
    for name, channel in INPUTS:
        presets(name, channel)
    race()


if __name__ == "__main__":
    main()
