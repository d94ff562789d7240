"""Flicker and dips against the standard's table, and against pqopen-lib on real mains."""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

from benchmarks.measure import report
from flowblocks import Samples
from tests.chunking import chain, play, stream_of
from tests.half_cycles import Change
from tests.pqopen_monitor import monitor_flowblocks, monitor_pqopen
from tests.supplies import PST_OF_ONE, flickering, table_five

RECORDINGS = Path(__file__).parents[2] / "shared/recordings/wav"
PEER_RATE = 5000
"""Both get the same samples, at a rate that suits pqopen-lib."""
PST_FROM, PST_TO = 30, 630
"""Seconds. pqopen-lib takes the first 20 to settle."""


def table(rate: float) -> None:
    errors = []
    for lamp, nominal in PST_OF_ONE:
        for changes, percent in table_five(lamp, nominal):
            samples = Samples(
                start=0, values=np.tile(flickering(120, rate, nominal, changes, percent), (5, 1))
            )
            meter = chain(("flicker", {"nominal": nominal, "lamp": lamp}))
            errors.append(
                play(meter, samples, stream_of(samples, rate), [65_536]).values[-1, 0, 1] - 1
            )
    report(f"Pst on 28 points at {rate:g} S/s", f"worst {100 * np.abs(errors).max():.2f} %")


def random_events(rate: float, count: int = 500) -> None:
    """Beside the truth, and beside what the standard's windows give when worked out exactly."""
    rng, errors = np.random.default_rng(0), defaultdict(list)
    for _ in range(count):
        change = Change.random(rng, fewest_cycles=2)
        samples = Samples(start=0, values=change.samples(rate))
        block = ("voltage_events", {"declared": 230, "nominal": change.nominal})
        (_, event) = play(chain(block), samples, stream_of(samples, rate)).events
        kind, _, duration, extreme = change.event()
        assert event.kind == kind
        cycles = (np.array([event.duration, duration]) - change.duration) * change.frequency
        errors[kind].append((*cycles, abs(event.extreme - extreme) / 2.3))
    for kind, found in sorted(errors.items()):
        ours, exact, percent = np.array(found).T
        report(
            f"{len(found)} {kind}s at {rate:g} S/s: duration less the true one, and extreme",
            f"{ours.min():+.1f} to {ours.max():+.1f} cycles, {percent.max():.2f} % of 230 V",
            f"exact windows {exact.min():+.1f} to {exact.max():+.1f}, "
            f"the same in {100 * np.mean(np.abs(ours - exact) < 0.1):.0f} %",
        )


def recorded_mains(name: str) -> np.ndarray:
    """Played forwards and backwards in turn, for none lasts the ten minutes of a Pst."""
    recorded, rate = soundfile.read(RECORDINGS / name)
    recorded = 230 * (recorded - recorded.mean()) / recorded.std()
    values = resample_poly(recorded, PEER_RATE, rate, window=("kaiser", 12))
    # It turns at crests, where that leaves no step.
    first = PEER_RATE + values[PEER_RATE:][: PEER_RATE // 50].argmax()
    last = len(values) - PEER_RATE + values[-PEER_RATE:][: PEER_RATE // 50].argmax()
    both_ways = np.concatenate([values[first:last], values[last:first:-1]])
    return np.concatenate([values[:first], np.resize(both_ways, PST_TO * PEER_RATE - first)])[
        :, None
    ]


def beside_pqopen(what: str, values: np.ndarray) -> tuple:
    """Reports Pst. Gives the events of each, and each second's highest Pinst by each."""
    settings = {"harmonics": False, "dip": 98, "hysteresis": 0.5}
    our_events, readings = monitor_flowblocks(values, PEER_RATE, **settings)
    their_events, (meter,) = monitor_pqopen(values, PEER_RATE, **settings)
    ours = readings.values[PST_TO - 1, 0, 1]
    theirs = meter.calc_pst(PST_FROM * PEER_RATE, PST_TO * PEER_RATE)
    report(f"Pst of {what}", f"{ours:.4f}", f"pqopen-lib {theirs:.4f}")
    seconds, read = range(PST_FROM, 480), meter._pinst_channel.read_data_by_acq_sidx
    peaks = [read(n * PEER_RATE, (n + 1) * PEER_RATE)[0].max() for n in seconds]
    return our_events, their_events, readings.values[seconds, 0, 0], peaks


def real_mains() -> None:
    found = beside_pqopen("Wuhan's recording 001", recorded_mains("whu_001_ref.wav"))
    (ours, *_), (theirs, *_), our_peaks, their_peaks = found
    report(
        "each second's highest Pinst there: median, highest",
        f"{np.median(our_peaks):.4f}, {our_peaks.max():.2f}",
        f"pqopen-lib {np.median(their_peaks):.4f}, {max(their_peaks):.2f}",
    )
    report(
        "its dip, below 98 %",
        f"{ours.time:.3f} s, for {ours.duration:.3f} s, to {ours.extreme:.2f} V",
        f"pqopen-lib {theirs.start_ts:.3f} s, {theirs.stop_ts - theirs.start_ts:.3f} s, "
        f"{theirs.extrem_value:.2f} V",
    )
    beside_pqopen("Wuhan's recording 092", recorded_mains("whu_092_ref.wav"))


if __name__ == "__main__":
    for each in (400.0, 1600.0, 6400.0):
        table(each)
        random_events(each)
    for changes, percent in list(table_five(230, 50))[1::2]:
        values = flickering(PST_TO, PEER_RATE, 50, changes, percent)
        beside_pqopen(f"{changes} changes a minute, which should be 1", values)
    if not RECORDINGS.exists():
        sys.exit(f"the rest needs {RECORDINGS}")
    real_mains()
