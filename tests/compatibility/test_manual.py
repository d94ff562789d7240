"""The examples of the released manual work, as they stand or after the changelog's steps."""

import re
import shlex
import shutil

import numpy as np
import pytest
import soundfile

from tests import manual
from tests.compatibility.frozen import FROZEN
from tests.rigs import ROOT, run_cli

UPGRADES = {" --circuit": "", " --uncertainty": ""}
"""What the changelog tells users to change in these examples."""
NEEDS_MORE = re.compile(
    r"^flowblocks (gui|doctor|devices|calibrate|comply|reproduce|run (pmu|soundcard|monitor))"
    r"|tcp:|--plugin|2025-|/var/|report (\.|voltage)"
)
"""A device, a peer, a screen, minutes or the user's own files. Their options are still checked."""


def pages():
    text = (FROZEN / "manual-1.1.md").read_text(encoding="utf-8")
    for old, new in UPGRADES.items():
        text = text.replace(old, new)
    return dict(re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE))


def commands(page):
    lines = "".join(manual.examples(PAGES[page], "sh")).splitlines()
    return [each for each in lines if each.startswith("flowblocks") and not NEEDS_MORE.search(each)]


PAGES = pages()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("old", UPGRADES)
def test_the_changelog_gives_each_step(old):
    newest = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").partition("\n## 1.1.0")[0]
    assert f"`{old.strip()}`" in newest


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in PAGES[page]])
def test_python(page, tmp_path, capsys):
    manual.run_python(PAGES[page], tmp_path)
    assert capsys.readouterr().out or "print(" not in PAGES[page]


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=page)
        for page in PAGES
        for text in manual.examples(PAGES[page], "yaml")
        if "\nblocks:" in text and "type: limiter" not in text
    ],
)
def test_flows(text):
    manual.try_flow(text)


def test_options():
    manual.assert_real_options("".join(PAGES.values()))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands(page, tmp_path):
    (tmp_path / "archive").mkdir()
    for name in ("fault.cfg", "fault.dat"):
        shutil.copy(FROZEN / f"recording{name[-4:]}", name)
    for name in ("mains.wav", "recording.wav", "archive/one.wav"):
        soundfile.write(name, 0.5 * np.cos(2 * np.pi * 50 * np.arange(16_000) / 8000), 8000)
    (tmp_path / "record.yaml").write_text("".join(manual.examples(PAGES[page], "yaml")[:1]))
    for line in commands(page):
        command, _, output = line.partition(" > ")
        done = run_cli(*shlex.split(command, comments=True)[1:])
        assert done.returncode == 0, line + done.stderr
        if output:
            (tmp_path / output).write_text(done.stdout, encoding="utf-8")
