"""`flowblocks report` on a year of the monitor's logs of three phases, beside a tenth of it."""

import argparse
import io
import time
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import report
from flowblocks.cli.commands.report import command

DAY = 86_400
START = np.datetime64("2026-01-01", "us")
STATISTICS = ("min", "mean", "max")
HARMONICS = {"rms": 230, "fundamental": 230, "thd": 3} | {f"h{n}": 0.5 for n in range(2, 41)}
LOGS = {
    "voltage": (600, {f"{n}_{s}": 230 for n in ("rms", "lowest", "highest") for s in STATISTICS}),
    "frequency": (10, {f"frequency_{s}": 50 for s in STATISTICS}),
    "flicker": (600, {"pinst": 0.3, "pst": 0.3, "plt": 0.3}),
    "harmonics": (600, {f"{n}_{s}": level for n, level in HARMONICS.items() for s in STATISTICS}),
}
"""The seconds between rows, and each column's level."""


def write_logs(folder: Path, days: int) -> None:
    """One file a day of each, as the flow `monitor` leaves them."""
    rng = np.random.default_rng(0)
    for name, (step, levels) in LOGS.items():
        shape = (3 * DAY // step, len(levels))
        values = np.array(list(levels.values())) * rng.normal(1, 0.001, shape)
        cells = [",".join(f"{value:.9g}" for value in row) for row in values.tolist()]
        for day in range(days):
            seconds = np.arange(day * DAY + step, (day + 1) * DAY + 1, step).repeat(3)
            stamps = np.datetime_as_string(START + seconds * 10**6, timezone="UTC").tolist()
            rows = enumerate(zip(seconds.tolist(), stamps, cells, strict=True))
            lines = (f"{t},{utc},V{'abc'[n % 3]},{numbers},ok\n" for n, (t, utc, numbers) in rows)
            heading = f"time,utc,channel,{','.join(levels)},status\n"
            (folder / f"{name}-{day * DAY:09}s.csv").write_text(heading + "".join(lines))


def seconds_for(days: int) -> float:
    with TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        write_logs(Path(scratch), days)
        began = time.process_time()
        command.main([scratch, "-o", f"{scratch}/report.html"], standalone_mode=False)
        return time.process_time() - began


def main(days: int) -> None:
    seconds_for(1)  # Imports are now behind us.
    tenth, whole = seconds_for(round(days / 10)), seconds_for(days)
    taken = f"{whole:.1f} s of CPU, {whole / tenth:.1f} times as long"
    report(f"`report` on {days} days of logs", taken, f"a tenth: {tenth:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=370, help="of logs")
    main(**vars(parser.parse_args()))
