import csv
import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest

from flowblocks import Block, Channel, FlowError, Graph, Phasors, Run, Samples
from flowblocks.formats.logs import PHASOR_FORMATS, CsvLog
from flowblocks.signals.synthetic import BASE_SIGNAL, Signal
from tests.chunking import chain, eventful_samples, play, stream_of

HEADER = "time,utc,channel,magnitude,phase_deg,frequency,rocof,status"


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def log(sink, path, samples=None, names=None, **settings):
    samples = samples or eventful_samples()
    stream = stream_of(samples, 5000)
    if names:
        stream = replace(stream, channels=tuple(map(Channel, names)))
    play(chain("estimator", (sink, {"path": path, **settings})), samples, stream)


def test_all_formats_hold_the_same_reports(tmp_path):
    for kind in ("csv", "jsonl", "parquet"):
        log(f"{kind}_sink", tmp_path / f"log.{kind}")
    assert (tmp_path / "log.csv").read_text().startswith(HEADER + ",")
    text = rows_of(tmp_path / "log.csv")
    lines = [json.loads(line) for line in (tmp_path / "log.jsonl").read_text().splitlines()]
    table = pyarrow.parquet.read_table(tmp_path / "log.parquet").to_pylist()
    assert text[0]["utc"] == "2023-11-14T22:13:20.180000Z"
    assert {"ok", "gap", "clipped"} <= {row["status"] for row in text}
    for one, two, three in zip(text, lines, table, strict=True):
        assert two == three | {"utc": three["utc"].strftime("%Y-%m-%dT%H:%M:%S.%fZ")}
        assert two.pop("synchronised") is False
        for name, value in two.items():
            if isinstance(value, float):
                assert float(one[name]) == pytest.approx(
                    value, abs=1e-6, rel=5e-3 * ("uncertainty" in name)
                )
            else:
                assert one[name] == ("nan" if value is None else value)


def test_channel_names_stay_text(tmp_path):
    log("csv_sink", tmp_path / "log.csv", names=["=1+1", 'a,"b"\nc', "Uф %s"])
    assert [row["channel"] for row in rows_of(tmp_path / "log.csv")[:3]] == [
        "'=1+1",
        'a,"b"\nc',
        "Uф %s",
    ]


def test_rotation_splits_on_the_clock_and_never_overwrites(tmp_path):
    samples = Samples(start=0, utc_ns=1_700_000_001 * 10**9, values=Signal().samples(5000, 4))
    log("csv_sink", tmp_path / "whole.csv", samples)
    log("csv_sink", tmp_path / "log.csv", samples, rotate=2)
    files = sorted(tmp_path.glob("log-*"))
    assert [file.name for file in files] == [f"log-20231114T2213{s}Z.csv" for s in (20, 22, 24)]
    assert rows_of(files[1])[0]["utc"] == "2023-11-14T22:13:22.000000Z"
    assert [row for file in files for row in rows_of(file)] == rows_of(tmp_path / "whole.csv")
    log("csv_sink", tmp_path / "log.csv", samples, rotate=2)
    assert len(list(tmp_path.glob("log-*"))) == 6


def test_components(tmp_path):
    samples = Samples(start=0, values=BASE_SIGNAL.samples(5000, 0.5))
    log("components_sink", tmp_path / "tones.csv", samples)
    rows = [r for r in rows_of(tmp_path / "tones.csv") if float(r["time"]) == 0.2]
    rows = [row for row in rows if float(row["magnitude"]) > 1e-4]
    found = [
        [float(r[name]) for name in ("order", "frequency", "magnitude", "phase_deg")] for r in rows
    ]
    expected = [[0, 19.7, 0.1, -21.6], [2, 101.1, 0.02, 79.2], [3, 151.65, 0.05, 118.8]]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_events(tmp_path):
    signal = Signal(magnitude=230, snr=80, steps=[{"time": 0.5071, "magnitude": -0.1, "angle": 10}])
    log("event_log_sink", tmp_path / "events.csv", Samples(start=0, values=signal.samples(5000, 1)))
    (event,) = rows_of(tmp_path / "events.csv")
    assert float(event["time"]) == pytest.approx(0.5071, abs=5e-4)
    assert [float(event["size"]), float(event["angle_deg"])] == pytest.approx([-23, 10], rel=0.01)


@pytest.mark.parametrize(
    ("second", "words"),
    [("missing/b.csv", "does not exist"), ("a.csv", "two outputs"), (".", "cannot write")],
)
def test_a_run_that_cannot_start_leaves_outputs_untouched(tmp_path, second, words):
    (tmp_path / "a.csv").write_text("precious")
    graph = Graph(folder=tmp_path)
    graph.add("mains", "synth_source", duration=1)
    graph.add("pmu", "estimator")
    for name, path in (("a", "a.csv"), ("b", second), ("c", "c.csv")):
        graph.add(name, "csv_sink", path=path)
        graph.connect("pmu", name)
    graph.connect("mains -> pmu")
    with pytest.raises(FlowError, match=words):
        Run(graph).run()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.csv", "precious")]


def test_the_uncertainty_columns_are_the_estimators_and_follow_the_status(tmp_path):
    class Doubting(Block):
        def process(self, phasors: Phasors) -> Phasors:
            stated = {name: np.full(phasors.phasor.shape, size) for name, size in sizes.items()}
            return replace(phasors, **stated)

    sizes = {"phasor_uncertainty": 0.25, "frequency_uncertainty": 1e-3, "rocof_uncertainty": np.nan}
    graph = Graph(folder=tmp_path)
    graph.add("mains", "synth_source", duration=0.2)
    graph.add("pmu", "estimator", preset="dft")
    graph.add("doubt", Doubting())
    graph.add("csv", "csv_sink")
    graph.add("json", "jsonl_sink")
    graph.connect("mains -> pmu -> doubt -> csv")
    graph.connect("doubt -> json")
    Run(graph).run()
    header, row = (tmp_path / "phasors.csv").read_text().splitlines()[:2]
    assert header == ",".join([HEADER, *sizes, "synchronised"])
    assert row.endswith(",ok,0.25,0.001,nan,false")
    line = json.loads((tmp_path / "phasors.jsonl").read_text().splitlines()[0])
    assert [line[name] for name in sizes] == [0.25, 1e-3, None]


def test_a_long_batch_is_printed_as_its_single_rows_are(tmp_path):
    random = np.random.default_rng(0)
    values = np.append(10 ** random.uniform(-12, 9, 3000), [0, np.nan, np.inf, 999.6, 1, 1e-320])
    time = np.arange(len(values)) // 3 / 50
    utc = np.datetime64("2026-03-01") + (time * 1e6).astype("m8[us]")
    with closing(CsvLog(tmp_path / "a.csv", PHASOR_FORMATS)) as written:
        written.write({"time": time, "utc": utc, "rocof_uncertainty": values})
    rows = zip(time, utc, values, strict=True)
    lines = [f"{seconds:.9f},{moment}Z,{value:.3g}" for seconds, moment, value in rows]
    assert (tmp_path / "a.csv").read_text().split()[1:] == lines
