"""What IEC/IEEE 60255-118-1 asks of each class. TVE is in %, and the rest in Hz and seconds."""

import math
from typing import NamedTuple

CLASSES = ("P", "M")
REPORTING_RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}

# FE and RFE under modulation, by the highest modulation frequency. The rounded figures decide.
_MODULATION: dict[str, dict[float, tuple[float, float]]] = {
    "P": {1: (0.03, 0.6), 1.2: (0.04, 0.8), 1.5: (0.05, 1.3), 2: (0.06, 2.3)},
    "M": {2: (0.12, 2.3), 2.4: (0.14, 3.3), 3: (0.18, 5.1), 4: (0.24, 9.0), 5: (0.30, 14)},
}


class Bounds(NamedTuple):
    """One figure each for TVE, FE and RFE; None where the standard sets none."""

    tve: float | None
    fe: float | None = None
    rfe: float | None = None


class ClassLimits(NamedTuple):
    """The conditions and limits of one class at one nominal frequency and reporting rate."""

    frequency_range: float
    """Hz to either side of nominal, in the steady state and in ramps."""
    steady: Bounds
    """Also the thresholds that response times are measured at."""
    magnitude: Bounds
    harmonic_level: float
    harmonic: Bounds
    out_of_band: Bounds | None
    max_modulation: float
    modulation: Bounds
    ramp_exclusion: float
    ramp: Bounds
    response_time: Bounds
    delay: float
    overshoot: float
    """In percent of the step."""
    latency: float


def limits(performance_class: str, nominal: float, reporting_rate: float) -> ClassLimits:
    """For class `P` or `M`. A rate that the standard does not list gets what its formulas give."""
    interval = 1 / min(reporting_rate, nominal)
    if performance_class == "P":
        fastest = min(reporting_rate / 10, 2)
        return ClassLimits(
            frequency_range=2,
            steady=Bounds(1, 0.005, 0.4),
            magnitude=Bounds(1),
            harmonic_level=0.01,
            harmonic=Bounds(1, 0.005, 0.4),
            out_of_band=None,
            max_modulation=fastest,
            modulation=_modulation("P", fastest, 0.03),
            ramp_exclusion=2 * interval,
            ramp=Bounds(1, 0.01, 0.4),
            response_time=Bounds(2 / nominal, 4.5 / nominal, 6 / nominal),
            delay=1 / (4 * reporting_rate),
            overshoot=5,
            latency=2 * interval,
        )
    if performance_class != "M":
        raise ValueError(f"the class is P or M, not {performance_class!r}")
    fastest = min(reporting_rate / 5, 5)
    return ClassLimits(
        frequency_range=max(fastest, 2),
        steady=Bounds(1, 0.005, 0.1),
        magnitude=Bounds(1),
        harmonic_level=0.1,
        harmonic=Bounds(1, 0.025 if reporting_rate > 20 else 0.005),
        out_of_band=Bounds(1.3, 0.01) if reporting_rate >= 10 else None,
        max_modulation=fastest,
        modulation=_modulation("M", fastest, 0.06),
        ramp_exclusion=7 * interval,
        ramp=Bounds(1, 0.01, 0.2),
        response_time=Bounds(7 * interval, 14 * interval, 14 * interval),
        delay=1 / (4 * reporting_rate),
        overshoot=10,
        latency=7 * interval,
    )


def _modulation(performance_class: str, fastest: float, share: float) -> Bounds:
    unrounded = share * fastest, 0.18 * math.pi * fastest**2
    return Bounds(3, *_MODULATION[performance_class].get(fastest, unrounded))
