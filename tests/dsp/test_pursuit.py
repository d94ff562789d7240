"""The compiled pursuit against the papers' algorithm in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import chebwin

from flowblocks.dsp.pursuit.atoms import Atoms
from flowblocks.dsp.pursuit.correlation import Correlator, padded_length
from flowblocks.dsp.pursuit.estimator import Pursuit, Rules
from flowblocks.dsp.pursuit.fit import waveform
from flowblocks.dsp.pursuit.growth import Growth
from flowblocks.dsp.pursuit.sensing import Sensing, gaussian_operator
from flowblocks.signals.synthetic import BASE_SIGNAL

RATE, LENGTH = 5000, 431
TIME = np.linspace(-1, 1, LENGTH)
WEIGHTS = np.sqrt(chebwin(LENGTH, 45))
OPERATOR = gaussian_operator(120, LENGTH, seed=3)
SPACES = {  # the dictionary, the operator, and the matrix that takes a window to where it is fitted
    "folded": ("taylor_fourier", None, np.diag(WEIGHTS)),
    "whole": ("gabor", None, np.diag(WEIGHTS)),
    "projected": ("chirplet", OPERATOR, np.linalg.qr(OPERATOR.T)[0].T),
}


def atoms_of(kind="taylor_fourier"):
    return Atoms(kind, RATE, LENGTH, 50, 42.5, 57.5, resolution=1.0)


def windows(count, signal=BASE_SIGNAL):
    samples = signal.but(snr=60, dc=0.2).samples(RATE, 1)[:, 0]
    return np.array([samples[at : at + LENGTH] for at in range(0, 137 * count, 137)])


def plain_fit(sense, window, blocks):
    """`blocks` is (linear, quadratic, order) for each atom."""
    columns = [np.ones(LENGTH)]
    for linear, quadratic, order in blocks:
        for power in range(order + 1):
            atom = TIME**power * np.exp(linear * TIME + quadratic * TIME**2)
            columns += [atom.real, -atom.imag]
    matrix = sense @ np.transpose(columns)
    found = np.linalg.lstsq(matrix, sense @ window, rcond=None)[0]
    return found[0], found[1::2] + 1j * found[2::2], sense @ window - matrix @ found, matrix


def fitted(space, blocks):
    kind, operator, sense = SPACES[space]
    atoms, window = atoms_of(kind), windows(1)
    sensing = Sensing(atoms, "chebyshev" if operator is None else "rectangular", operator)
    growth = Growth(atoms, sensing, 8, refining=False)
    models = growth.begin(window if operator is None else window @ operator.T)
    for slot, block in enumerate(blocks):
        models.linear[0, slot], models.quadratic[0, slot], models.order[0, slot] = block
    models.size[0] = len(blocks)
    growth.fit(models, np.arange(1))
    return atoms, sensing, growth, models, plain_fit(sense, window[0], blocks)


def some_blocks(space):
    shaped = space != "folded"
    return [
        (13.6j + 0.1 * shaped, (-0.2 + 0.1j) * shaped, 2),
        (5.3j, 0, 1),
        (41j, -0.5 * shaped, 0),
    ]


@pytest.mark.parametrize("space", SPACES)
def test_a_fit_is_that_of_lstsq(space):
    *_, models, (dc, terms, residual, _) = fitted(space, some_blocks(space))
    found = np.concatenate([models.terms[0, slot, : 3 - slot] for slot in range(3)])
    np.testing.assert_allclose(found, terms, atol=1e-9)
    assert models.dc[0] == pytest.approx(dc)
    assert models.energy[0] == pytest.approx(residual @ residual)


@pytest.mark.parametrize("space", SPACES)
def test_so_is_each_of_a_row_of_fits_that_share_some_atoms(space):
    random, (*_, growth, models, _) = np.random.default_rng(0), fitted(space, some_blocks(space))
    blocks, shaped = some_blocks(space), space != "folded"
    for _ in range(25):
        omega = random.uniform(50, atoms_of().nyquist - 2)
        slope, *quadratic = random.uniform(-3, 3, 3) * shaped
        new = slope + 1j * omega, complex(-abs(quadratic[0]), quadratic[1]), random.integers(2)
        blocks = [*blocks[: random.integers(1, 6)], new]
        for slot, block in enumerate(blocks):
            models.linear[0, slot], models.quadratic[0, slot], models.order[0, slot] = block
        models.size[0] = len(blocks)
        growth.fit(models, np.arange(1))
        _, terms, residual, _ = plain_fit(SPACES[space][2], windows(1)[0], blocks)
        np.testing.assert_allclose(models.terms[0, 0, :3], terms[:3], atol=1e-7)
        assert models.energy[0] == pytest.approx(residual @ residual)


@pytest.mark.parametrize("space", SPACES)
def test_the_fft_finds_the_atom_that_a_full_search_does(space):
    atoms, sensing, growth, models, (_, _, residual, _) = fitted(space, [(13.6j, 0, 2)])
    sense = SPACES[space][2]
    share = Correlator(atoms, sensing, growth.limits).point_to_next(models, np.arange(1), 0.0)
    window = np.linalg.pinv(sense) @ residual
    omegas = np.arange(2, 40) * 2 * atoms.nyquist / padded_length(LENGTH)
    left = [np.sum(plain_fit(sense, window, [(1j * omega, 0, 0)])[2] ** 2) for omega in omegas]
    assert models.linear[0, 1] == pytest.approx(1j * omegas[np.argmin(left)], abs=omegas[0] / 4)
    assert share[0] == pytest.approx(1 - min(left) / (residual @ residual), rel=1e-5)


def test_the_readout_is_the_derivative_of_the_fitted_phase():
    blocks = some_blocks("whole")
    atoms, _, _, models, (_, terms, _, _) = fitted("whole", blocks)
    offset, step = 0.004, 1e-5
    time = (offset + step * np.arange(-1, 2)) / atoms.half_span
    tone = np.polyval(terms[2::-1], time) * np.exp(blocks[0][0] * time + blocks[0][1] * time**2)
    turns = np.unwrap(np.angle(tone)) / (2 * np.pi)
    found, _ = Pursuit(atoms, Rules()).read_out(models, np.array([offset]))
    assert found.phasor[0] == pytest.approx(tone[1] / np.sqrt(2))
    assert found.frequency[0] == pytest.approx((turns[2] - turns[0]) / (2 * step))
    assert found.rocof[0] == pytest.approx(np.diff(turns, 2)[0] / step**2, abs=1e-3)


def plain_ewtfm(window, count):
    """The paper's algorithm 1, with DC: the support in Hz, and the fundamental's terms."""
    sense, unit = np.diag(WEIGHTS), atoms_of().omega(1)

    def fit(support):
        blocks = [(1j * unit * f, 0, 1 if slot else 2) for slot, f in enumerate(support)]
        return plain_fit(sense, window, blocks)[1:3]

    support, residual = np.zeros(0), fit([])[1]
    for _ in range(count):
        support = np.append(support, np.abs(np.fft.rfft(WEIGHTS * residual, RATE)).argmax())
        firsts = np.array([0, *range(3, 2 * len(support), 2)])
        terms, _ = fit(support)
        support += np.rint((terms[firsts + 1] / terms[firsts]).imag / unit)
        terms, residual = fit(support)
    return support, terms[:3]


def test_the_whole_pursuit_agrees_with_the_papers_algorithm():
    frames = windows(20, BASE_SIGNAL.but(frequency=50.3))
    models = Pursuit(atoms_of(), Rules(weighting="chebyshev", refine=True)).models(frames)
    assert (models.size == 4).all()
    for row, window in enumerate(frames):
        support, terms = plain_ewtfm(window, 4)
        np.testing.assert_allclose(models.linear[row, :4].imag / atoms_of().omega(1), support)
        np.testing.assert_allclose(models.terms[row, 0, :3], terms, atol=1e-9)


def test_no_windows_and_missing_windows_give_blank_rows():
    pursuit = Pursuit(atoms_of(), Rules())
    assert pursuit(np.empty((0, LENGTH)), np.empty(0)).component_frequency.shape == (0, 7)
    frames = windows(3)
    frames[1] = np.nan
    assert np.isnan(pursuit(frames, np.zeros(3)).frequency).tolist() == [False, True, False]


def chirplet(scale, position, frequency, chirp):
    """In seconds, Hz and Hz/s, as in the paper; and its `linear` and `quadratic`."""
    span = atoms_of().half_span
    quadratic = (-0.5 / scale**2 + 1j * np.pi * chirp) * span**2
    linear = (position / scale**2 + 2j * np.pi * (frequency - chirp * position)) * span
    time = TIME * span - position
    phase = 2 * np.pi * (frequency + chirp * time / 2) * time
    return np.exp(-0.5 * (time / scale) ** 2) * np.cos(phase + 1), (linear, quadratic)


@pytest.mark.parametrize("operator", [None, OPERATOR])
def test_refinement_finds_all_four_parameters_of_each_atom_off_the_grid(operator):
    (mains, first), (burst, second) = (
        chirplet(0.3, 0.1, 50.37, 3.3),
        chirplet(0.007, 0.013, 311, -900),
    )
    frames = (mains + 0.2 * burst)[None]
    atoms = replace(atoms_of("chirplet"), order=0)
    pursuit = Pursuit(atoms, Rules(refine=True), operator)
    models = pursuit.models(frames if operator is None else frames @ operator.T)
    assert (models.size[0], models.order.max()) == (2, 0)
    found = np.transpose([models.linear[0, :2], models.quadratic[0, :2]])
    np.testing.assert_allclose(found, [first, second], atol=1e-5)
    np.testing.assert_allclose(waveform(models, 0, TIME), frames[0], atol=1e-7)


def test_a_gabor_atom_is_refined_but_never_sweeps():
    atoms = replace(atoms_of("gabor"), order=0)
    models = Pursuit(atoms, Rules(refine=True)).models(chirplet(0.3, 0.1, 50.37, 3.3)[0][None])
    assert models.size[0] > 1
    assert not models.quadratic.imag.any()
