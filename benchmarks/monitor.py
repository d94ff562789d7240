"""Three voltages and three currents at 50 kS/s, with flicker and events, beside pqopen-lib."""

import os

from benchmarks.measure import best_seconds, report
from tests.pqopen_monitor import monitor_flowblocks, monitor_pqopen
from tests.pqopen_peer import feeder

RATE, SECONDS = 50_000.0, 10.0


def main() -> None:
    os.environ["FLOWBLOCKS_THREADS"] = "1"
    values = feeder(rate=RATE, duration=SECONDS, snr=60)
    values[int(4.003 * RATE) : int(4.25 * RATE), :3] *= 0.6
    found = [len(monitor(values, RATE)[0]) for monitor in (monitor_flowblocks, monitor_pqopen)]
    assert found == [3, 3], f"each should find the dip on each phase, not {found}"
    theirs = SECONDS / best_seconds(lambda: monitor_pqopen(values, RATE), 3)
    ours = SECONDS / best_seconds(lambda: monitor_flowblocks(values, RATE), 3)
    alone = SECONDS / best_seconds(lambda: monitor_flowblocks(values, RATE, harmonics=False), 3)
    report(
        "3 V + 3 I at 50 kS/s: harmonics, power, unbalance, flicker and events",
        f"{ours:.0f}× real time, {ours / theirs:.1f} times the baseline",
        f"pqopen-lib {theirs:.0f}× real time",
    )
    report("the same samples, `flicker` and `voltage_events` alone", f"{alone:.0f}× real time")


if __name__ == "__main__":
    main()
