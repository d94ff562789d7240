"""How often a chain that is wired at random marks a wrong report `ok`. Give a count of wirings."""

import logging
import sys

import numpy as np

from benchmarks.measure import report
from flowblocks import FlowError, run_stages
from flowblocks.signals.metrics import errors
from flowblocks.signals.synthetic import Signal

SECONDS = 0.6


def picker(random):
    return lambda *choices: choices[random.integers(len(choices))]


def random_wiring(random, nominal):
    pick = picker(random)
    frame = {
        "cycles": pick(0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10),
        "nominal": nominal,
        "reporting_rate": pick(10, 25, 50, 50, 50, 100),
    }
    lms = {"nominal": nominal} | pick({}, {}, {"bandwidth": 1, "max_error": 100})
    projector = {"min_ratio": pick(0.03, 0.1, 0.2, 0.5, 1), "min_measurements": pick(1, 24)}
    atoms = {
        "kind": pick("taylor_fourier", "comb", "chirplet", "gabor"),
        "order": pick(0, 0, 1, 2, 3, 4),
        "other_order": pick(0, 1, 2),
        "dc": pick(True, False),
        "resolution": pick(None, None, 0.1, 5),
    }
    omp = {
        "search": pick("greedy", "greedy", "two_pass", "fixed"),
        "weights": pick("rectangular", "chebyshev", "hann"),
        "refine": pick(True, False),
        "max_atoms": pick(1, 3, 8),
        "tolerance": pick(1e-4, 5e-3, 0.1),
    }
    filtered = pick([], [("lms", lms)])
    projected = pick([], [("gaussian_projector", projector | {"seed": int(random.integers(99))})])
    if projected:  # These would only be refused.
        omp |= {"weights": "rectangular", "search": omp["search"].replace("two_pass", "greedy")}
    if omp["refine"] and atoms["kind"] in ("chirplet", "gabor") and atoms["order"] == 0:
        atoms |= {"other_order": None, "resolution": None}
    if (
        atoms["other_order"]
        and frame["cycles"] < atoms["other_order"] + 1
        and random.random() < 0.7
    ):
        atoms["other_order"] = None
    return [*filtered, ("frame", frame), *projected, ("dictionary", atoms), ("omp", omp)]


def random_signal(random, nominal):
    def sometimes(**settings):
        return settings if random.random() < 0.3 else {}

    pick, uniform = picker(random), random.uniform
    swing, orders = uniform(0.3, 5), random.choice(np.arange(2, 8), pick(1, 2, 3), replace=False)
    tone = {"frequency": nominal + pick(uniform(25, 50), -uniform(25, 40))}
    step = pick({"magnitude": pick(0.1, -0.1, 0.04, -0.5)}, {"angle": pick(10, -10, 3, 40)})
    return Signal(
        frequency=nominal + uniform(-5, 5),
        phase=uniform(-180, 180),
        snr=uniform(30, 90),
        seed=int(random.integers(99)),
        **sometimes(ramp=uniform(-1, 1)),
        **sometimes(am_depth=0.1, am_frequency=swing),
        **sometimes(pm_depth=0.1, pm_frequency=swing),
        **sometimes(harmonics=[{"order": int(n), "level": uniform(0, 0.1)} for n in orders]),
        **sometimes(interharmonics=[tone | {"level": pick(0.1, 0.03, 0.01)}]),
        **sometimes(dc=pick(0.02, 0.05, 0.5)),
        **sometimes(steps=[step | {"time": uniform(0.05, SECONDS - 0.05)}]),
    )


def judged(signal, blocks, rate, nominal=50):
    """The reports; those that are `ok` but off by more than both a limit and five uncertainties;
    and those that are `ok` but off by twice the 1 % that it stands for."""
    found = run_stages(signal.samples(rate, SECONDS), rate, *blocks)["omp"].data
    tve, fe, rfe = errors(found, signal.truth(found.time, nominal))
    wrong = tve > np.maximum(1, 500 * found.phasor_uncertainty / np.abs(found.phasor))
    wrong |= fe > np.maximum(0.01, 5 * found.frequency_uncertainty)
    wrong |= rfe > np.maximum(0.2, 5 * found.rocof_uncertainty)
    return found, found.valid & wrong, found.valid & ((tve > 2) | (fe > 0.02 * nominal))


def trial(seed):
    """What `judged` gives for one wiring, or None if that is refused."""
    random = np.random.default_rng(seed)
    nominal, rate = picker(random)(50, 60), picker(random)(1000, 2500, 3840)
    try:
        return judged(random_signal(random, nominal), random_wiring(random, nominal), rate, nominal)
    except FlowError:
        return None


def main() -> None:
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    trials = filter(None, map(trial, range(count)))
    ok, wrong, gross = np.sum([(f.valid.sum(), w.sum(), g.sum()) for f, w, g in trials], axis=0)
    report(f"`ok` reports of {count} wirings", f"{ok}")
    report("of those, beyond a limit and five uncertainties; over 2 % off", f"{wrong}; {gross}")


if __name__ == "__main__":
    main()
