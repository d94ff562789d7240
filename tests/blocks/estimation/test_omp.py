"""`dictionary`, `gaussian_projector` and `omp`, wired as users may wire them."""

import numpy as np
import pytest

from flowblocks import FlowError, Samples, estimate
from flowblocks.dsp.pursuit.sensing import gaussian_operator
from flowblocks.signals.metrics import errors, tve
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal
from flowblocks.testbench.papers.chirplet import atom_counts
from tests.chunking import chain, play, stream_of

KINDS = ["taylor_fourier", "comb", "chirplet", "gabor"]
NOISY = BASE_SIGNAL.but(snr=70, dc=0.3)


def through(*blocks, signal=NOISY, rate=2500):
    samples = Samples(start=0, values=signal.samples(rate, 0.4))
    return play(chain(*blocks), samples, stream_of(samples, rate))


def tones_found(phasors):
    return np.isfinite(phasors.component_frequency).sum(axis=-1)


HALF = [("gaussian_projector", {"ratio": 0.5})]


@pytest.mark.parametrize(
    ("projector", "omp"),
    [
        ([], {}),
        ([], {"refine": True, "weights": "hamming"}),
        ([], {"search": "two_pass"}),
        (HALF, {}),
        (HALF, {"refine": True}),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_dictionary_works_with_and_without_the_projector(kind, projector, omp):
    found = through(
        ("frame", {"cycles": 5}), *projector, ("dictionary", {"kind": kind}), ("omp", omp)
    )
    worst = np.max(errors(found, NOISY.truth(found.time, 50), found.valid), axis=(1, 2))
    assert (worst < [0.05, 0.005, 0.5]).all()
    np.testing.assert_allclose(found.dc, 0.3, atol=0.005)


@pytest.mark.parametrize("projector", [[], ["gaussian_projector"]])
@pytest.mark.parametrize("kind", KINDS)
def test_every_dictionary_works_in_half_a_cycle(kind, projector):
    signal, atoms = Signal(frequency=49.2, snr=60), ("dictionary", {"kind": kind, "dc": False})
    found = through(("frame", {"cycles": 0.5}), *projector, atoms, "omp", signal=signal, rate=5000)
    assert errors(found, signal.truth(found.time, 50), np.ones_like(found.valid)).tve.max() < 0.2
    # Among 26 measurements, noise passes for a tone in about 4 % of reports, whatever the seed.
    assert np.count_nonzero(~found.valid) <= len(projector)


@pytest.mark.parametrize("preset", ["cs-tfm", "cs-tfm-fast", "cs-wtfm", "cs-ewtfm", "cs-comb"])
def test_the_tones_that_are_there_come_out_and_no_others(preset):
    signal = NOISY.but(frequency=49.7, snr=80)
    result = estimate(signal.samples(48000, 1)[:, 0], 48000, preset)
    for order in (2, 3):
        true = signal.harmonic_truth(result.time, 50, order)[:, 0]
        assert tve(result.harmonic(order), true).max() < 1
    assert ((np.abs(result.component_phasor) > 1e-3).sum(axis=1) == 3).all()
    free = np.abs(result.component_frequency - 19.7) < 0.05
    assert (result.component_order[free] == 0).all()
    expected = 0.1 * np.exp(2j * np.pi * 19.7 * result.time)
    np.testing.assert_allclose(result.component_phasor[free], expected, atol=5e-4)


@pytest.mark.parametrize("preset", ["cs-tfm", "cs-tfm-fast", "cs-ewtfm"])
def test_modulation_does_not_pass_for_a_tone(preset):
    signal = Signal(am_depth=0.1, am_frequency=5, snr=70)
    result = estimate(signal.samples(5000, 1)[:, 0], 5000, preset)
    assert not (np.abs(result.component_frequency - 50) < 40).any()
    assert errors(result, signal.truth(result.time, 50), result.valid).tve.max() < 0.3


@pytest.mark.parametrize(
    ("rule", "tones"),
    [({}, 3), ({"max_atoms": 2}, 1), ({"tolerance": 0.03}, 2), ({"tolerance": 0.5}, 0)],
)
def test_it_stops_by_either_rule_or_at_the_noise(rule, tones):
    assert (tones_found(through("frame", "dictionary", ("omp", rule))) == tones).all()


def test_chirplets_hold_what_sweeps_in_fewer_atoms_than_gabor_atoms_do():
    swing, burst, *_, steady = (figure.ours for figure in atom_counts(seed=1))
    assert swing[0] == 1 < swing[1]
    assert burst[0] < burst[1] / 2
    assert steady == (4, 4)


def test_a_model_without_curvature_gives_no_rocof():
    found = through("frame", ("dictionary", {"order": 1}), "omp")
    assert np.isnan(found.rocof).all()
    np.testing.assert_allclose(found.frequency, 50.55, atol=0.02)


def test_the_projector_passes_on_only_its_seeded_measurements():
    whole = through("frame")
    one, again, other = (
        through("frame", ("gaussian_projector", {"ratio": 0.25, "seed": seed}))
        for seed in (1, 1, 2)
    )
    assert (whole.values.shape[2], one.values.shape[2]) == (201, 51)
    np.testing.assert_array_equal(one.values, again.values)
    assert not np.allclose(one.values, other.values)
    matrix = gaussian_operator(51, 201, seed=1)
    np.testing.assert_allclose(one.values, whole.values @ matrix.T, atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 50),
        ({"ratio": 0.02}, 9),
        ({"ratio": 0.5, "min_measurements": 64}, 201),
        ({"min_ratio": 0.1, "min_measurements": 64}, 64),
        ({"min_ratio": 0.2, "min_measurements": 64}, 81),
    ],
)
def test_the_projector_keeps_what_is_stated_and_by_default_half_of_the_stream(settings, count):
    assert through("frame", ("gaussian_projector", settings), rate=5000).values.shape[2] == count


def test_a_stated_ratio_is_that_of_a_preset_too():
    samples = Signal(snr=40).samples(5000, 1)
    few, more = (
        estimate(samples, 5000, "cs-chirplet", parts={"gaussian_projector": {"ratio": ratio}})
        for ratio in (0.02, 0.05)
    )
    assert np.median(few.phasor_uncertainty) > 1.2 * np.median(more.phasor_uncertainty)


def test_a_ceiling_that_cannot_be_reached_is_told(caplog):
    through("frame", ("dictionary", {"kind": "comb", "harmonics": 40}), "omp")
    through("frame", "gaussian_projector", "dictionary", ("omp", {"max_atoms": 30}))
    assert "ends at harmonic 21" in caplog.text
    assert "stops at 3 of the 30 atoms" in caplog.text


FEW = ("gaussian_projector", {"ratio": 0.02})
PLAIN = {"kind": "gabor", "order": 0}


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (["frame", "omp"], "needs a dictionary"),
        (["frame", FEW, "dictionary", "omp"], "too few for this dictionary"),
        (["frame", "gaussian_projector", "gaussian_projector"], "keep one projector"),
        ([("frame", {"cycles": 50}), "gaussian_projector"], "shorten the window"),
        (["frame", "dictionary", "dictionary"], "keep one"),
        (["frame", (FEW[0], FEW[1] | {"min_measurements": 64})], "min_measurements asks for 64"),
        (["frame", *HALF, "dictionary", ("omp", {"weights": "hann"})], "hann needs"),
        (["frame", *HALF, "dictionary", ("rebuild", {"search": "two_pass"})], "two_pass needs"),
        (["frame", ("dictionary", {"harmonics": 9})], "only for the kind comb"),
        (
            ["frame", ("dictionary", PLAIN | {"resolution": 1}), ("omp", {"refine": True})],
            "off the",
        ),
        ([("lms", {"step": 0.5})], "only with a wire"),
    ],
)
def test_mistakes_are_refused(blocks, message):
    samples = Samples(start=0, values=np.zeros((5000, 1)))
    with pytest.raises(FlowError, match=message):
        play(chain(*blocks), samples, stream_of(samples, 2500))
