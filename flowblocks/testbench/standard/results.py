"""What a run of the suite found."""

import math
from typing import Any, NamedTuple

import numpy as np

from flowblocks import __version__
from flowblocks.dsp.arrays import Floats
from flowblocks.testbench.standard.bench import Bench, Conditions

STANDARD = "IEC/IEEE 60255-118-1:2018"
DISCLAIMER = (
    "Synthetic signals, and limits taken from public test benches: "
    "a pass is evidence, not certification."
)
QUANTITIES = (("TVE", "%"), ("FE", "Hz"), ("RFE", "Hz/s"))

_MAX_POINTS = 240
_ROUNDING = 1e-9


class ErrorTrace(NamedTuple):
    """One curve of a plot."""

    label: str
    x: Floats
    y: Floats

    def thinned(self) -> "ErrorTrace":
        """Few enough points to draw. Each is the highest of those that it stands for."""
        step = math.ceil(len(self.x) / _MAX_POINTS) or 1
        rows = [at + np.argmax(self.y[at : at + step]) for at in range(0, len(self.x), step)]
        return ErrorTrace(self.label, self.x[rows], self.y[rows])


class ErrorPlot(NamedTuple):
    """Curves, with the limits that they are held to."""

    x_label: str
    y_label: str
    traces: tuple[ErrorTrace, ...]
    y_limits: tuple[float, ...] = ()
    x_limits: tuple[float, ...] = ()
    logarithmic: bool = True


class Check(NamedTuple):
    """One limit, and the worst that was seen against it."""

    test: str
    quantity: str
    unit: str
    worst: float
    limit: float
    where: str = ""
    flagged: str = ""
    """The reports that were flagged or missing where good ones were due, if any were."""
    plot: ErrorPlot | None = None

    @property
    def passed(self) -> bool:
        """Within the limit, with no report withheld."""
        return self.worst <= self.limit * (1 + _ROUNDING) and not self.flagged

    @property
    def margin(self) -> float:
        """Percent of the limit that is left; negative beyond it."""
        return 100 * (1 - self.worst / self.limit)

    def cells(self) -> list[str]:
        """A row under `HEADING`."""
        measured = math.isfinite(self.worst)
        return [
            self.test,
            self.quantity,
            f"{float(f'{self.worst:.3g}'):g} {self.unit}" if measured else "unbounded",
            f"{self.limit:.4g} {self.unit}",
            f"{math.floor(round(self.margin, 6) * 10) / 10:.1f} %" if measured else "-",
            verdict(self.passed),
            "; ".join(filter(None, (self.where, self.flagged))),
        ]


HEADING = ("test", "quantity", "worst", "limit", "margin", "result", "where")
COMPARED_HEADING = ("test", "quantity", "limit")
SUMMARY_HEADING = ("setting", "result", "least margin", "in", "failed")


class Section(NamedTuple):
    """All the checks of one class at one nominal frequency and reporting rate."""

    bench: Bench
    checks: tuple[Check, ...]

    @property
    def title(self) -> str:
        """Such as `Class P, 50 Hz, 25 reports/s`."""
        at = self.bench
        return f"Class {at.performance_class}, {at.nominal} Hz, {at.reporting_rate} reports/s"

    @property
    def failures(self) -> list[Check]:
        """The checks that did not pass."""
        return [check for check in self.checks if not check.passed]

    def cells(self) -> list[str]:
        """A row under `SUMMARY_HEADING`."""
        closest = min(self.checks, key=lambda check: check.margin)
        return [
            self.title,
            verdict(not self.failures),
            closest.cells()[HEADING.index("margin")],
            f"{closest.test}, {closest.quantity}",
            f"{len(self.failures)} of {len(self.checks)}",
        ]


class Compliance(NamedTuple):
    """The whole outcome."""

    name: str
    conditions: Conditions
    sections: tuple[Section, ...]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether every check of every section passed."""
        return not any(section.failures for section in self.sections)

    def describe(self) -> str:
        """The conditions in a line."""
        rates = dict.fromkeys(f"{section.bench.sample_rate:.9g}" for section in self.sections)
        _, phases, snr, quick, _ = self.conditions
        parts = (
            "Single phase" if phases == 1 else "Positive sequence of three phases",
            f"{' and '.join(rates)} samples/s",
            ("no added noise" if self.sections[0].bench.subject.front_end else "no noise")
            if snr is None
            else f"noise at {snr:g} dB",
            "thinned grid" if quick else "full grid",
        )
        return ", ".join(parts)

    def as_data(self) -> dict[str, Any]:
        """For JSON. A figure with no bound is None."""
        sections = [
            {
                "class": bench.performance_class,
                "nominal": bench.nominal,
                "reporting_rate": bench.reporting_rate,
                "sample_rate": bench.sample_rate,
                "passed": all(check.passed for check in checks),
                "checks": [_check_data(check) for check in checks],
            }
            for bench, checks in self.sections
        ]
        conditions = self.conditions._asdict()
        del conditions["sample_rate"]
        return {
            "version": 1,
            "flowblocks": __version__,
            "standard": STANDARD,
            "subject": self.name,
            "passed": self.passed,
            "conditions": conditions,
            "notes": [*self.notes, DISCLAIMER],
            "sections": sections,
        }


class SideBySide(NamedTuple):
    """Several subjects that had the same tests, as tables with a column for each."""

    outcomes: tuple[Compliance, ...]

    @property
    def names(self) -> list[str]:
        """Of the subjects."""
        return [outcome.name for outcome in self.outcomes]

    @property
    def passed(self) -> bool:
        """Whether all of them passed."""
        return all(outcome.passed for outcome in self.outcomes)

    @property
    def notes(self) -> list[str]:
        """Each once, with the subjects that it is about unless it is about all."""
        about: dict[str, list[str]] = {}
        for outcome in self.outcomes:
            for note in (f"{outcome.describe()}.", *outcome.notes):
                about.setdefault(note, []).append(outcome.name)
        return [
            note if names == self.names else f"{', '.join(names)}: {note}"
            for note, names in about.items()
        ]

    def summary(self) -> list[list[str]]:
        """Under the heading `setting` and the names."""

        def result(section: Section) -> str:
            failed = len(section.failures)
            return f"FAIL {failed} of {len(section.checks)}" if failed else "pass"

        return [[row[0].title, *map(result, row)] for row in self._sections()]

    def tables(self) -> dict[str, list[list[str]]]:
        """The worst figures of each setting, under `COMPARED_HEADING` and the names."""

        def cells(checks: tuple[Check, ...]) -> list[str]:
            test, quantity, _, limit, *_ = checks[0].cells()
            worst = (each.cells()[2] + " FAIL" * (not each.passed) for each in checks)
            return [test, quantity, limit, *worst]

        return {
            row[0].title: list(map(cells, zip(*(each.checks for each in row), strict=True)))
            for row in self._sections()
        }

    def as_data(self) -> dict[str, Any]:
        """For JSON."""
        subjects = [outcome.as_data() for outcome in self.outcomes]
        shared = {key: subjects[0][key] for key in ("version", "flowblocks", "standard")}
        return shared | {"passed": self.passed, "subjects": subjects}

    def _sections(self) -> list[tuple[Section, ...]]:
        return list(zip(*(outcome.sections for outcome in self.outcomes), strict=True))


def verdict(passed: bool) -> str:
    """The word for a result."""
    return "pass" if passed else "FAIL"


def _check_data(check: Check) -> dict[str, Any]:
    data = check._asdict() | {"margin": check.margin, "passed": check.passed}
    del data["plot"]
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in data.items()
    }
