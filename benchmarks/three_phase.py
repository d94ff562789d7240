"""Three voltages and three currents at 50 kS/s with 50 harmonics, beside pqopen-lib."""

import os
from functools import partial

from benchmarks.measure import best_seconds, report
from tests.pqopen_peer import feeder, run_flowblocks, run_pqopen

RATE, SECONDS = 50_000.0, 10.0


def main() -> None:
    os.environ["FLOWBLOCKS_THREADS"] = "1"
    values = feeder(rate=RATE, duration=SECONDS, snr=60)

    def speed(run, *more) -> float:
        return SECONDS / best_seconds(partial(run, values, RATE, 50, *more), 2)

    # In turn, so that both meet the same load on the machine.
    turns = [(speed(run_flowblocks), speed(run_pqopen)) for _ in range(4)]
    ours, theirs = map(max, zip(*turns, strict=True))
    baseline = f"pqopen-lib {theirs:.0f}× real time"
    what = "3 V + 3 I at 50 kS/s: 50 harmonic phasors, subgroups, THD, RMS, power, unbalance"
    report(what, f"{ours:.0f}× real time, {ours / theirs:.1f}× pqopen-lib", baseline)
    for kind in ("harmonics", "distortion", "true_power", "circuit"):
        figure = f"{speed(run_flowblocks, [kind]):.0f}× real time"
        report(f"the same samples, `{kind}` alone", figure, baseline)


if __name__ == "__main__":
    main()
