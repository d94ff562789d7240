"""Whatever a release offered, today's offers too."""

import re
from pathlib import Path

import pytest

from tests.compatibility.surface import MEMBERS, surface
from tests.rigs import ROOT

RELEASES = sorted(Path(__file__).parent.glob("v*/surface*.txt"))
_BOUND = re.compile(r"(.*) (>=|>|<=) (\S+)")


def breaks(released, today):
    """Facts that are gone, limits that are tighter, and new demands on what was there."""
    released, today = set(released), set(today)
    lost = {
        line for line in released - today if not _BOUND.fullmatch(line) and not _eased(line, today)
    }
    return sorted(lost | {line for line in today - released if _demands_more(line, released)})


def _eased(line, today):
    subject = line.removesuffix(" required")
    return subject != line and any(
        t.startswith((f"{subject} = ", f"{subject} optional")) for t in today
    )


def _demands_more(line, released):
    if line.endswith(" required"):
        return line.rsplit(" ", 2)[0] in released
    if not (bound := _BOUND.fullmatch(line)):
        return False
    subject, sign, limit = bound.groups()
    known = [other for other in released if other.startswith(f"{subject} ")]
    side = 1 if sign == "<=" else -1
    before = [m for m in map(_BOUND.fullmatch, known) if m and m[2][0] == sign[0]]
    room = side * float(limit), "=" in sign
    return bool(known) and not any(room >= (side * float(m[3]), "=" in m[2]) for m in before)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_lost(release):
    assert breaks(release.read_text(encoding="utf-8").splitlines(), surface()) == []


@pytest.mark.parametrize(
    ("gone", "new", "is_break"),
    [
        ("", "block a z = 1", False),
        ("", "block b x required", False),
        ("block a x <= 9", "block a x <= 10", False),
        ("block a y required", "block a y = 0", False),
        ("block a x = 1", "block a x = 2", True),
        ("block a x <= 9", "block a x <= 8", True),
        ("", "block a x > 0", True),
        ("", "block a z required", True),
        ("block a y required", "", True),
    ],
)
def test_a_break_is_told_from_an_addition(gone, new, is_break):
    released = {"block a", "block a x = 1", "block a x <= 9", "block a y required"}
    assert bool(breaks(released, released - {gone} | {new})) == is_break


def test_the_manual_names_each_promised_member():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(?:\w+\.)?(\w+)", text))
    assert RELEASES
    assert {member for members in MEMBERS.values() for member in members.split()} <= named
