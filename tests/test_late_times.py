"""Time is counted in samples, so a late start loses no phase. benchmarks/soak.py runs for hours."""

import csv

import numpy as np
import pytest

from flowblocks import Graph, Run

YEAR = 365 * 86_400


@pytest.mark.parametrize(("rate", "nominal", "reports"), [(48_001.7, 50, 50), (7680, 60, 25)])
def test_a_year_in_the_phase_is_still_right(tmp_path, rate, nominal, reports):
    graph = Graph(folder=tmp_path)
    offset = 0.125  # Exact in binary, so that the expected phase needs no rounding.
    graph.add(
        "mains",
        "synth_source",
        frequency=nominal + offset,
        phase=30,
        sample_rate=rate,
        begin=YEAR,
        duration=1,
    )
    graph.add("pmu", "estimator", nominal=nominal, reporting_rate=reports)
    graph.add("log", "csv_sink")
    graph.connect("mains -> pmu -> log")
    Run(graph).run()
    rows = list(csv.DictReader((tmp_path / "phasors.csv").read_text().splitlines()))
    assert {row["status"] for row in rows} == {"ok"}
    since = np.array([float(row["time"]) for row in rows]) - YEAR
    np.testing.assert_allclose(since * reports, np.round(since * reports), atol=1e-6)
    phases = [float(row["phase_deg"]) for row in rows]
    np.testing.assert_allclose(phases, 30 + 360 * offset * since, atol=1e-3)
