"""A user's own atoms and solver, through the public names."""

import runpy

import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp

from flowblocks import FlowError, OwnDictionary, Solver, run_stages
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal
from tests.rigs import ROOT, run_cli

EXAMPLE = runpy.run_path(str(ROOT / "examples/own_method.py"))
RATE = 2500
MAINS = Signal(frequency=50.2, phase=30, harmonics=[{"order": 3, "level": 0.05}], snr=70)
PROJECTOR = ("gaussian_projector", {"ratio": 0.4})
COARSE = ("dictionary", {"resolution": 5, "other_order": 0})


def stages(*blocks, samples=None):
    samples = MAINS.samples(RATE, 0.4) if samples is None else samples
    return list(run_stages(samples, RATE, ("frame", {"nominal": 50}), *blocks).values())


def measured(*blocks, samples=None):
    return stages(*blocks, samples=samples)[-1].data


def tve(found, signal=MAINS):
    return errors(found, signal.truth(found.time, 50)).tve


def dictionary(atoms, disturbances=OwnDictionary.disturbances):
    return type("Mine", (OwnDictionary,), {"atoms": atoms, "disturbances": disturbances})()


def solver(solve):
    return type("Theirs", (Solver,), {"solve": lambda _, *given: solve(*given)})()


def tones(_, time, nominal):
    return np.exp(2j * np.pi * np.outer(time, np.arange(5, 400, 0.2)))


def omp_of(count):
    return lambda y, matrix, atoms: orthogonal_mp(matrix @ atoms, y, n_nonzero_coefs=count)


@pytest.mark.parametrize("projector", [[], [PROJECTOR]])
def test_our_omp_gives_what_that_of_scikit_learn_does(projector):
    def real(_, time, nominal):
        return np.cos(np.outer(time, np.arange(200, 1100, 0.5)) + np.arange(1800))

    ours = measured(*projector, dictionary(real), ("omp", {"max_atoms": 12, "tolerance": 1e-9}))
    theirs = measured(*projector, dictionary(real), solver(omp_of(12)))
    np.testing.assert_allclose(ours.residual, theirs.residual, rtol=1e-7)
    np.testing.assert_allclose(ours.phasor, theirs.phasor, rtol=1e-7)
    assert ours.valid.any()


def test_so_does_the_compiled_one_on_tones_of_its_grid():
    time, chosen = np.arange(1000) / RATE, []
    samples = np.cos(100 * np.pi * time + 1) + 0.2 * np.cos(650 * np.pi * time + 2)
    blocks = PROJECTOR, ("dictionary", {"order": 0, "other_order": 0, "resolution": 5, "dc": False})

    def solve(y, matrix, atoms):
        chosen.append(orthogonal_mp(matrix @ atoms, y, tol=1e-12))
        return chosen[-1]

    ours, theirs = (measured(*blocks, last, samples=samples) for last in ("omp", solver(solve)))
    assert {5 + 5 * (n // 2) for c in chosen for n in np.flatnonzero(abs(c) > 1e-5)} == {50, 325}
    np.testing.assert_allclose(ours.component_frequency[:, 0, 0], 325)
    np.testing.assert_allclose(ours.phasor, theirs.phasor, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_solver_is_given_what_the_manual_says_whatever_the_units(scale):
    def solve(y, matrix, atoms):
        assert np.mean(y**2) == pytest.approx(1)
        np.testing.assert_allclose(matrix @ matrix.T, np.eye(81), atol=1e-12)
        np.testing.assert_allclose(np.linalg.norm(matrix @ atoms, axis=0), 1)
        assert not (atoms.flags.writeable or matrix.flags.writeable)
        return omp_of(20)(y, matrix, atoms)

    found = measured(PROJECTOR, COARSE, solver(solve), samples=scale * MAINS.samples(RATE, 0.4))
    assert found.valid.all()
    np.testing.assert_allclose(found.phasor / scale, MAINS.truth(found.time, 50).phasor, atol=2e-3)


RANDOM = np.random.default_rng(0)
WRONG_SOLVERS = {
    "shrinks": lambda *given: 0.98 * omp_of(20)(*given),
    "mirrors": lambda y, matrix, atoms: omp_of(20)(y, matrix, atoms[::-1]),
    "overfits": lambda y, matrix, atoms: np.linalg.lstsq(matrix @ atoms, y, rcond=None)[0],
    "guesses": lambda y, matrix, atoms: RANDOM.normal(size=atoms.shape[1]),
    "gives up": lambda y, matrix, atoms: np.zeros(atoms.shape[1]),
    "diverges": lambda y, matrix, atoms: np.full(atoms.shape[1], np.nan),
    "overflows": lambda y, matrix, atoms: np.full(atoms.shape[1], 1e200),
}


@pytest.mark.parametrize("fault", WRONG_SOLVERS)
def test_a_solver_that_is_wrong_is_flagged(fault):
    assert not measured(PROJECTOR, COARSE, solver(WRONG_SOLVERS[fault])).valid.any()


@pytest.mark.parametrize(
    ("atoms", "disturbances"),
    [
        (lambda _, t, f: np.exp(2j * np.pi * 53 * t)[:, None], OwnDictionary.disturbances),
        (lambda _, t, f: np.eye(len(t)), OwnDictionary.disturbances),
        (lambda _, t, f: np.exp(2j * np.pi * np.outer(t, [47, 150.6])), tones),
        (tones, lambda _, t, f: np.exp(2j * np.pi * np.outer(t, [44, 50.2, 58]) - 20 * t[:, None])),
    ],
)
def test_so_are_atoms_that_cannot_hold_the_fundamental_or_that_take_it_away(atoms, disturbances):
    found = measured(PROJECTOR, dictionary(atoms, disturbances), "omp")
    assert not (tve(found)[found.valid] > 1).any()


def test_disturbances_are_left_out_of_the_phasor_but_not_of_the_waveform():
    signal, time = MAINS.but(frequency=50), np.arange(1000)[:, None] / RATE
    samples = signal.samples(RATE, 0.4) + 1.4 * np.exp(-time / 0.02)
    samples[700] = np.nan
    found = measured(PROJECTOR, EXAMPLE["FaultAtoms"](), "omp", samples=samples)
    assert (found.valid[:, 0] == (np.abs(found.time - 0.28) > 0.041)).all()
    assert tve(found, signal)[found.valid].max() < 0.5
    rebuilt = measured(PROJECTOR, EXAMPLE["FaultAtoms"](), "rebuild", samples=samples)
    assert np.nanmax(np.abs(rebuilt.values - samples[rebuilt.start : rebuilt.end])) < 0.02


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([dictionary(lambda _, t, f: np.ones((3, len(t))))], r"shape \(201, atoms\)"),
        ([dictionary(lambda _, t, f: np.full((len(t), 2), np.inf))], "infinity in column 0"),
        ([OwnDictionary()], "needs a method atoms"),
        (["dictionary", dictionary(tones)], "keep one"),
        ([dictionary(tones), ("omp", {"refine": True})], "only for the block dictionary"),
        ([solver(omp_of(2))], "needs a dictionary"),
        ([COARSE, solver(lambda *_: np.ones(3))], "real numbers, one for each column"),
        ([("dictionary", {"kind": "comb"}), solver(omp_of(2))], "cannot tie"),
        ([("dictionary", {"resolution": 0.001}), solver(omp_of(2))], "raise its resolution"),
    ],
)
def test_mistakes_are_refused(blocks, message):
    with pytest.raises(FlowError, match=message):
        measured(*blocks)


def test_the_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    options = "--plugin", "own_method.py", "--set", "mains.duration=0.2"
    assert run_cli("run", "own-method.yaml", *options).stdout.count(" ok") >= 3
