"""Time to open a large table and go through its samples, beside `pandas.read_csv` of the same file.

Ours includes the layout, the analysis of the time stamps and the test for clipping. The files are
made in the temporary folder and deleted.
"""

import argparse
import sys
import tempfile
import warnings
from collections import deque
from functools import partial
from pathlib import Path

from benchmarks.measure import best_seconds, report, run_measured  # isort: skip

import numpy as np
import pandas as pd

from benchmarks.large_files import BLOCK, signal
from flowblocks.formats.opening import open_recording

KINDS = {
    "numeric time": {},
    "rounded time": {},
    "date strings": {},
    "semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "a bad cell every 100 000 rows": {},
}
"""With what pandas must be told of each."""
START = np.datetime64("2024-03-01T23:59:00", "us")


def write(path: Path, kind: str, size: float) -> None:
    """Time and three phases, at 10 kHz or, to make the stamps round, at 25.6 kHz."""
    rate = 25_600 if kind == "rounded time" else 10_000
    with path.open("w") as file:
        first, text = 0, "time,Ua,Ub,Uc\n"
        while file.tell() < size:
            times = (first + np.arange(BLOCK)) / rate
            rows = np.column_stack([times, 650 * signal(first, rate, 3)]).astype(object)
            if dated := kind == "date strings":
                rows[:, 0] = (START + (times * 1e6).round().astype("m8[us]")).astype(str)
            line = ("%s" if dated else "%.6f") + ",%.5f,%.5f,%.5f\n"
            text += line * BLOCK % tuple(rows.ravel().tolist())
            if "bad" in kind:
                text = text.replace(f",{rows[500, 2]:.5f},", ",OVER,", 1)
            file.write(text.replace(",", ";").replace(".", ",") if KINDS[kind] else text)
            first, text = first + BLOCK, ""


def read(path: Path) -> None:
    deque(open_recording(path).read(0), 0)


def megabytes(path: Path) -> float:
    program = "import sys, pathlib, flowblocks.formats.opening as formats\n"
    program += "for _ in formats.open_recording(pathlib.Path(sys.argv[1])).read(0): pass"
    return run_measured([sys.executable, "-c", program, path])[1]


def main(size: float = 86e6) -> None:
    warnings.simplefilter("ignore", pd.errors.DtypeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for kind, told in KINDS.items():
            write(path, kind, size)
            ours = best_seconds(partial(read, path), 3)
            theirs = best_seconds(partial(pd.read_csv, path, **told), 3)
            what = f"{path.stat().st_size / 1e6:.0f} MB, {kind}, CPU time"
            figure = f"{ours:.2f} s ({ours / theirs:.1f} times)"
            report(what, figure, f"pandas: {theirs:.2f} s")
        peak = megabytes(path)
        write(path, kind, size / 4)
        report("its memory", f"{peak:.0f} MB", f"{megabytes(path):.0f} MB for a quarter of it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=86)
    main(parser.parse_args().megabytes * 1e6)
