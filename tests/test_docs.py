"""The manual's examples run, its links lead somewhere and its generated pages are current."""

import os
import re
import runpy
import shlex
import subprocess
import sys

import pytest

import flowblocks
from tests import manual
from tests.rigs import ROOT, run_cli

PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
PLUG_IN_GUIDE = "writing-a-block.md"


def examples(page, language):
    return manual.examples(TEXTS[page], language)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")])
def test_python_examples_run(page, tmp_path, capsys):
    manual.run_python(TEXTS[page], tmp_path)
    assert capsys.readouterr().out or "print(" not in "".join(examples(page, "python"))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=page)
        for page in PAGES
        for text in examples(page, "yaml")
        if "\nblocks:" in text and "version: 2" in text and page != PLUG_IN_GUIDE
    ],
)
def test_flows_load_and_those_that_need_nothing_else_run(text):
    manual.try_flow(text)


@pytest.mark.parametrize("page", PAGES)
def test_commands_name_real_options(page):
    manual.assert_real_options(TEXTS[page])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    pages = {path.name for path in ROOT.glob("docs/*.md")} - {"index.md"}
    assert {page for page in pages if f"({page})" not in TEXTS["index.md"]} == set()


def test_every_picture_is_shown():
    pictures = {path.name for path in ROOT.glob("docs/*.png")}
    assert pictures == set(re.findall(r"!\[[^]]+\]\((?:docs/)?(.+?)\)", "".join(TEXTS.values())))


def test_the_changelog_and_the_citation_have_this_version():
    assert f"\n## {flowblocks.__version__}\n" in TEXTS["CHANGELOG.md"]
    assert f"\nversion: {flowblocks.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make reference`"


def test_the_public_names_are_those_promised():
    promised = TEXTS["python.md"].partition("itself exports")[2].partition("\n- ")[0]
    assert set(re.findall(r"`(\w+)`", promised)) == set(flowblocks.__all__)
    assert all(getattr(flowblocks, name) for name in flowblocks.__all__)


def test_getting_started_word_for_word(tmp_path):
    (tmp_path / "record.yaml").write_text(*examples("install.md", "yaml"))
    lines = [line for text in examples("install.md", "sh") for line in text.splitlines()]
    assert lines
    for line in lines:
        command, _, output = line.partition(" > ")
        done = run_cli(*shlex.split(command, comments=True)[1:])
        assert done.returncode == 0, done.stderr
        if command == "flowblocks run demo":
            shown = TEXTS["install.md"].partition("begins like this:\n\n")[2].split("\n\n")[0]
            assert shown
            assert " ".join(shown.split()) in " ".join(done.stdout.split())
        if output:
            (tmp_path / output).write_text(done.stdout, encoding="utf-8")
    steps = (tmp_path / "steps.csv").read_text().splitlines()[1:]
    assert sorted(round(float(row.split(",")[0]), 3) for row in steps) == [0.805] * 3 + [1.105] * 3


def test_the_guides_plug_in_installs_and_runs(tmp_path):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    for name, language in {"pyproject.toml": "toml", "limiter.py": "python"}.items():
        (package / name).write_text(examples(PLUG_IN_GUIDE, language)[0])
    (tmp_path / "flow.yaml").write_text(examples(PLUG_IN_GUIDE, "yaml")[0])
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "-t", site, package], check=True)
    environment = os.environ | {"PYTHONPATH": str(site)}
    assert "overdriven" in run_cli("blocks", "limiter", env=environment).stdout
    assert "47 clipped" in run_cli("run", "flow.yaml", env=environment).stdout
