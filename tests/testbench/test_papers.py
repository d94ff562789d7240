import numpy as np
import pytest
from click.testing import CliRunner

from flowblocks import FlowError, RunError
from flowblocks.cli.commands.reproduce import command
from flowblocks.testbench.papers import PAPERS, cs_comb, reproduce
from flowblocks.testbench.papers.figures import Figure
from tests.rigs import ROOT


def numbers(cell):
    return [float(number) for number in cell.split(", ")]


@pytest.mark.parametrize("paper", PAPERS)
def test_every_limit_is_met_and_the_results_page_has_these_figures(paper):
    """For the first seed. docs/make_papers.py runs all ten, which takes minutes."""
    figures = dict(reproduce([paper], seeds=1, timed=False))[paper]
    assert sum(bool(figure.at_most or figure.at_least) for figure in figures) >= 2
    assert [figure.cells() for figure in figures if figure.missed] == []
    manual = (ROOT / "benchmarks/papers.md").read_text(encoding="utf-8")
    section = manual.partition(f"<!-- figures: {paper} -->")[2].partition("<!-- end -->")[0]
    rows = [line[2:-2].split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]
    rows = [row for row in rows if not row[0].endswith(("than OMP", "ms a window"))]
    assert [row[0] for row in rows] == [figure.case for figure in figures]
    for (_, printed, ours, _, limit, verdict, _), figure in zip(rows, figures, strict=True):
        assert numbers(ours) == pytest.approx(figure.ours, rel=0.03), figure.case
        assert (printed, limit) == (figure.cells()[1], figure.cells()[4])
        assert "MISSED" not in verdict
        assert figure.note in " ".join(section.split())


def test_one_seed_in_ten_is_enough_to_miss(monkeypatch):
    def figures(seed):
        yield Figure("noisy", (2.5 if seed == 7 else 1.0,), at_most=(2,))
        if not seed:
            yield Figure("noiseless", (1.0,), at_most=(2,))

    monkeypatch.setattr(cs_comb, "figures", figures)
    noisy, noiseless = (figure.cells()[2:] for figure in dict(reproduce(["cs-comb"]))["cs-comb"])
    assert noisy == ["1", "2.5", "<= 2", "MISSED, 9 of 10"]
    assert noiseless == ["1", "", "<= 2", "met"]


@pytest.mark.parametrize(
    ("ours", "missed"), [((1.5, 3), False), ((2.5, 3), True), ((0.5, 3), True), ((np.nan, 3), True)]
)
def test_a_figure_outside_its_limits_or_not_measured_is_missed(ours, missed):
    assert Figure("case", ours, at_least=(1,), at_most=(2,)).missed == missed


def test_the_command_prints_a_table_and_fails_on_a_miss(monkeypatch):
    figures = [Figure("TVE", (0.01234,), "0.01", (0.02,), note="Our reason.")]
    monkeypatch.setattr(cs_comb, "figures", lambda seed: [] if seed else figures)
    done = CliRunner().invoke(command, ["cs-comb"])
    assert done.exit_code == 0
    assert done.output.splitlines()[2].split() == [
        "TVE",
        "0.01",
        "0.0123",
        "<=",
        "0.02",
        "met",
        "[1]",
    ]
    assert "[1] Our reason." in done.output
    figures.append(Figure("FE", (3.0,), "1", (2,)))
    done = CliRunner().invoke(command, ["cs-comb"])
    assert isinstance(done.exception, RunError)
    assert "MISSED" in done.output


def test_an_unknown_paper_gets_a_suggestion():
    refusal = CliRunner().invoke(command, ["chirplets"]).exception
    assert isinstance(refusal, FlowError)
    assert "'chirplet'" in str(refusal)
