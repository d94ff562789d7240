"""The notebooks in examples/ run in a real kernel, and print what their text promises."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.rigs import ROOT

NOTEBOOKS = {path.stem: path for path in ROOT.glob("examples/*.ipynb")}


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def run(name):
        notebook = nbformat.read(NOTEBOOKS[name], 4)
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        assert any("image/png" in output.get("data", ()) for output in outputs)
        return "".join(output.get("text", "") for output in outputs)

    return run


def test_all_are_run_here_and_none_is_stored_with_outputs():
    assert set(NOTEBOOKS) == {"chain", "fault-record", "comparing-estimators"}
    for path in NOTEBOOKS.values():
        assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells), path.name


def test_the_chain(printed):
    text = printed("chain")
    assert float(re.search(r"error: (\S+) mHz", text)[1]) < 10
    assert "ROCOF: 1.00 Hz/s" in text


def test_the_fault_record(printed):
    text = printed("fault-record")
    during = re.findall(r"^during +\S+ +\w+ +(\S+)", text, re.MULTILINE)
    assert list(map(float, during)) == pytest.approx([0.6 * 230] * 3, rel=0.005)
    steps = re.findall(r"^(\S+) s  \w+  (\S+)  (\S+)°", text, re.MULTILINE)
    found = [(round(float(size)), angle) for _, size, angle in steps]
    assert found == [(-92, "-8")] * 3 + [(92, "+8")] * 3
    times = [float(time) for time, *_ in steps]
    assert times == pytest.approx([0.305] * 3 + [0.350] * 3, abs=0.0011)


def test_comparing_estimators(printed):
    rows = re.findall(r"(\S+): worst TVE (\S+)", printed("comparing-estimators"))
    within = [preset for preset, tve in rows if float(tve) < 1]
    assert within == ["iec-m", "cs-ewtfm", "gridless", "gridless"]
