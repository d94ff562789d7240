"""A live run loses nothing that an earlier one wrote."""

import csv
import json
import os
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest
import soundfile

from flowblocks import FlowError, Graph, Run, Samples
from flowblocks.formats.logs import log_type
from flowblocks.signals.synthetic import Signal
from tests.chunking import Playback, chain, stream_of
from tests.formats.files import read

DFT = ("estimator", {"preset": "dft"})
SAMPLES = Samples(start=0, utc_ns=1_700_000_000 * 10**9, values=Signal().samples(2000, 0.3))
READERS = {
    "csv": lambda path: list(csv.DictReader(path.read_text("utf-8-sig").splitlines())),
    "jsonl": lambda path: list(map(json.loads, path.read_text().splitlines())),
    "parquet": lambda path: pyarrow.parquet.read_table(path).to_pylist(),
}


def run(sink, path, live=True, samples=SAMPLES, **settings):
    graph, notices = Graph(), []
    graph.add("source", Playback(samples, stream_of(samples, 2000))).live = live
    before = [] if sink in ("wav_sink", "comtrade_sink", "spectrum_sink") else [DFT]
    chain(*before, (sink, {"path": path, **settings}))(graph)
    Run(graph, on_notice=lambda _, text: notices.append(text)).run()
    return notices


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("sink", "name"),
    [
        ("csv_sink", "a.csv"),
        ("jsonl_sink", "a.jsonl"),
        ("parquet_sink", "a.parquet"),
        ("event_log_sink", "a.csv"),
        ("spectrum_sink", "a.csv"),
        ("wav_sink", "a.wav"),
        ("comtrade_sink", "a.cfg"),
    ],
)
def test_a_live_run_moves_the_earlier_file_aside(tmp_path, sink, name):
    assert not run(sink, tmp_path / name)
    first = contents(tmp_path)
    assert not run(sink, tmp_path / name, live=False)
    assert contents(tmp_path) == first
    for ending in ("-until-20231114T221320Z.", "-until-20231114T221320Z-2."):
        for path in tmp_path.iterdir():
            os.utime(path, (0, 1_700_000_000))
        (notice,) = run(sink, tmp_path / name)
        assert name.replace(".", ending) in notice
        assert {n.replace(".", ending): c for n, c in first.items()}.items() <= contents(
            tmp_path
        ).items()
    assert len(contents(tmp_path)) == 3 * len(first)


def test_a_link_stays_and_its_target_is_kept(tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "disk/a.csv").write_text("earlier")
    (tmp_path / "link.csv").symlink_to("disk/a.csv")
    run("csv_sink", tmp_path / "link.csv")
    assert [path.read_text() for path in tmp_path.glob("disk/a-until-*")] == ["earlier"]
    assert READERS["csv"](tmp_path / "disk/a.csv")


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("rotate", [None, 3600])
def test_append_continues_a_log(tmp_path, kind, rotate):
    def log(samples):
        run(f"{kind}_sink", tmp_path / f"a.{kind}", samples=samples, append=True, rotate=rotate)
        (path,) = tmp_path.iterdir()
        return READERS[kind](path)

    first = log(SAMPLES)
    assert log(SAMPLES[:5]) == first
    both = log(replace(SAMPLES, utc_ns=SAMPLES.utc_ns + 10**9))
    assert both[: len(first)] == first
    assert len({row["utc"] for row in both}) == len(both) == 2 * len(first)


def test_append_continues_a_log_that_an_editor_has_saved(tmp_path):
    run("csv_sink", path := tmp_path / "a.csv")
    first = READERS["csv"](path)
    path.write_text(path.read_text().strip(), "utf-8-sig", newline="\r\n")
    run("csv_sink", path, append=True)
    assert READERS["csv"](path) == first * 2


@pytest.mark.parametrize("kind", READERS)
def test_append_refuses_other_columns_and_other_files(tmp_path, kind):
    with closing(log_type(path := tmp_path / f"a.{kind}")(path)) as log:
        log.write({name: np.zeros(1) for name in ("time", "utc", "channel", "magnitude")})
    for content in (path.read_bytes(), bytes(range(256))):
        path.write_bytes(content)
        with pytest.raises(FlowError, match="is not a log with the columns time,utc,"):
            run(f"{kind}_sink", path, append=True)
        assert contents(tmp_path) == {path.name: content}


@pytest.mark.parametrize("kind", [*READERS, "wav"])
def test_standard_output_gets_what_a_file_would(tmp_path, capfdbinary, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    run(f"{kind}_sink", "-")
    written = capfdbinary.readouterr().out
    assert not contents(tmp_path)
    run(f"{kind}_sink", path := tmp_path / f"a.{kind}")
    assert written == path.read_bytes()
    if kind == "wav":
        np.testing.assert_allclose(soundfile.read(path)[0], SAMPLES.values[:, 0], atol=1e-5)
    with pytest.raises(FlowError, match="standard output is one file"):
        run(f"{kind}_sink", "-", rotate=60)


RECORDINGS = [("wav_sink", "a.wav"), ("comtrade_sink", "a.cfg")]


def later(seconds):
    return replace(SAMPLES, utc_ns=SAMPLES.utc_ns + round(seconds * 1e9))


@pytest.mark.parametrize(("sink", "name"), RECORDINGS)
@pytest.mark.parametrize(
    ("runs", "starts", "rotate"),
    [
        ([SAMPLES, later(0.5), later(2.0001)], [0, 1000, 4000], None),
        ([SAMPLES, later(0.5)], [0, 1000], 3600),
        ([replace(SAMPLES, utc_ns=None)] * 2, [0, 2000], None),
    ],
)
def test_append_continues_a_recording_after_a_gap(tmp_path, sink, name, runs, starts, rotate):
    expected = np.full((starts[-1] + len(SAMPLES), 1), np.nan)
    for samples, start in zip(runs, starts, strict=True):
        assert not run(sink, tmp_path / name, samples=samples, append=True, rotate=rotate)
        expected[start : start + len(samples)] = samples.values
    (path,) = tmp_path.glob(name.replace("a.", "*."))
    recording, values = read(path)
    np.testing.assert_allclose(values, expected, atol=1e-5)
    assert recording.utc_ns == runs[0].utc_ns


@pytest.mark.parametrize(("sink", "name"), RECORDINGS)
@pytest.mark.parametrize(
    "samples",
    [
        later(0.1),
        later(400),
        replace(SAMPLES, utc_ns=None),
        later(1).with_values(SAMPLES.values.repeat(2, axis=1)),
    ],
)
def test_a_recording_that_cannot_be_continued_is_kept(tmp_path, sink, name, samples):
    run(sink, tmp_path / name)
    first = contents(tmp_path)
    why, where = run(sink, tmp_path / name, live=False, samples=samples, append=True)
    assert "is not continued" in why
    assert "is kept as" in where
    assert set(first.values()) <= {c for n, c in contents(tmp_path).items() if "until" in n}
