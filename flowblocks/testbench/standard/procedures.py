"""The standard's tests: steady state, modulation and ramps, and the timing of steps and latency."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.signals import metrics
from flowblocks.testbench.standard.bench import Bench, JudgedSignal
from flowblocks.testbench.standard.limits import Bounds
from flowblocks.testbench.standard.results import QUANTITIES, Check, ErrorPlot, ErrorTrace

HIGHEST_HARMONIC = 50
_QUICK_HARMONICS = (2, 3, 5, 13, 25)
_LOWEST_TONE = 10
_FROM_BAND_EDGE = (0, 0.1, 0.2, 0.4, 0.8, 1.5)

Curve = tuple[Floats, Floats, Counter[str]]
"""Places along a sweep, the (places, 3) errors there, and the flags that were raised."""
_TIME_AXIS = "time from the step (ms)"
_STEPPED = len(QUANTITIES)

Responses = dict[str, tuple[Floats, Floats]]
"""For each step: milliseconds from it, and columns of TVE, FE, RFE and the stepped quantity."""


def off_nominal(bench: Bench) -> list[Check]:
    """Steady frequencies across the class's range."""
    reach = bench.limits.frequency_range
    count = 5 if bench.conditions.quick else round(20 * reach) + 1
    grid = np.linspace(bench.nominal - reach, bench.nominal + reach, count).round(9).tolist()
    curve = _worst({f: bench.play(_dwell(bench), frequency=f) for f in grid})
    return _checks("off-nominal frequency", bench.limits.steady, "frequency", "Hz", {"": curve})


def magnitude(bench: Bench) -> list[Check]:
    """The range for currents, which takes in those for voltages."""
    grid = (10, 200) if bench.conditions.quick else range(10, 201, 10)
    curve = _worst({share: bench.play(_dwell(bench), share / 100) for share in grid})
    return _checks("magnitude", bench.limits.magnitude, "magnitude", "%", {"": curve})


def highest_harmonic(bench: Bench) -> int:
    """The last order under half the sample rate. A converter's own filter must stop the rest."""
    return min(HIGHEST_HARMONIC, math.ceil(bench.sample_rate / 2 / bench.nominal) - 1)


def harmonics(bench: Bench) -> list[Check]:
    """One order at a time, beginning in phase with the fundamental."""
    last, level = highest_harmonic(bench), bench.limits.harmonic_level
    trials = {
        order: bench.play(_dwell(bench), harmonics=[{"order": order, "level": level}])
        for order in range(2, last + 1)
        if not bench.conditions.quick or order in (*_QUICK_HARMONICS, last)
    }
    return _checks("harmonics", bench.limits.harmonic, "order", "", {"": _worst(trials)})


def out_of_band(bench: Bench) -> list[Check]:
    """One tone of 10 % beyond half the reporting rate, with the fundamental on and off nominal."""
    if bench.limits.out_of_band is None:
        return []
    shift, curves = min(bench.reporting_rate / 20, 5), {}
    for frequency in (bench.nominal - shift, bench.nominal, bench.nominal + shift):
        trials = {
            tone: bench.play(
                _dwell(bench),
                frequency=frequency,
                interharmonics=[{"frequency": tone, "level": 0.1}],
            )
            for tone in interfering_tones(bench)
        }
        curves[f"fundamental {frequency:g} Hz"] = _worst(trials)
    return _checks("out of band", bench.limits.out_of_band, "tone", "Hz", curves)


def interfering_tones(bench: Bench) -> list[float]:
    """Every Hz of both bands, and closer together beside the passband."""
    tones: set[float] = set()
    for sign, far in ((-1, _LOWEST_TONE), (1, 2 * bench.nominal)):
        edge = bench.nominal + sign * bench.reporting_rate / 2
        width = sign * (far - edge)
        fine = (*_FROM_BAND_EDGE, *range(1, math.ceil(width)))
        distances = (0, width) if bench.conditions.quick else (*fine, width)
        tones.update(edge + sign * each for each in distances if 0 <= each <= width)
    return sorted(tones)


def amplitude_modulation(bench: Bench) -> list[Check]:
    """10 % of the magnitude."""
    return _modulation(bench, "amplitude modulation", "am")


def phase_modulation(bench: Bench) -> list[Check]:
    """0.1 rad."""
    return _modulation(bench, "phase modulation", "pm")


def _modulation(bench: Bench, test: str, kind: str) -> list[Check]:
    fastest, quick = bench.limits.max_modulation, bench.conditions.quick
    slower = [fastest / 2] if quick else [n / 10 for n in range(1, round(10 * fastest), 2)]
    trials = {
        rate: bench.play(
            max(_dwell(bench), (1 if quick else 2) / rate),
            **{f"{kind}_depth": 0.1, f"{kind}_frequency": rate},
        )
        for rate in (*slower, fastest)
    }
    return _checks(test, bench.limits.modulation, "modulation", "Hz", {"": _worst(trials)})


def ramps(bench: Bench) -> list[Check]:
    """1 Hz/s up and down across the class's range, from one steady frequency to another."""
    reach, excluded = bench.limits.frequency_range, bench.limits.ramp_exclusion
    curves = {}
    for ramp in (1, -1):
        first = bench.nominal - ramp * reach
        start = bench.begin - 1 / bench.reporting_rate
        trial = bench.play(
            2 * reach, frequency=first, ramp=ramp, ramp_start=start, ramp_duration=2 * reach
        )
        elapsed = trial.time - start
        judged = np.abs(elapsed - reach) < reach - excluded - 1e-9
        errors = np.stack(trial.errors, axis=1)[judged]
        curves[f"{ramp:+} Hz/s"] = first + ramp * elapsed[judged], errors, trial.flags(judged)
    return _checks("frequency ramp", bench.limits.ramp, "frequency", "Hz", curves)


def _dwell(bench: Bench) -> float:
    return max(0.6, 10 / bench.reporting_rate) if bench.conditions.quick else 5.0


def _worst(trials: Mapping[float, JudgedSignal] | Mapping[int, JudgedSignal]) -> Curve:
    errors = np.array([np.max(trial.errors, axis=1) for trial in trials.values()])
    return np.array(list(trials), float), errors, _total(t.flags() for t in trials.values())


def _total(flags: Iterable[Counter[str]]) -> Counter[str]:
    return sum(flags, Counter())


def _checks(
    test: str, bounds: Bounds, swept: str, unit: str, curves: dict[str, Curve]
) -> list[Check]:
    flags = _total(flags for *_, flags in curves.values())
    flagged = ", ".join(f"{count} {name}" for name, count in flags.most_common())
    checks = []
    for column, ((quantity, its_unit), limit) in enumerate(zip(QUANTITIES, bounds, strict=True)):
        if limit is None:
            continue
        traces = [
            ErrorTrace(label, x, errors[:, column]) for label, (x, errors, _) in curves.items()
        ]
        label, x, y = max(traces, key=lambda trace: trace.y.max())
        where = ", ".join(filter(None, (f"{swept} {x[y.argmax()]:.5g} {unit}".strip(), label)))
        plot = ErrorPlot(
            f"{swept} ({unit})" if unit else swept,
            f"{quantity} ({its_unit})",
            tuple(trace.thinned() for trace in traces),
            (limit,),
        )
        checks.append(Check(test, quantity, its_unit, float(y.max()), limit, where, flagged, plot))
    return checks


def magnitude_steps(bench: Bench) -> list[Check]:
    """10 % up and down."""
    runs = {f"{n:+} %": _response(bench, np.abs, magnitude=n / 100) for n in (10, -10)}
    return _step_checks(bench, "magnitude step", runs)


def phase_steps(bench: Bench) -> list[Check]:
    """10° forward and back."""
    runs = {f"{n:+}°": _response(bench, np.angle, angle=n) for n in (10, -10)}
    return _step_checks(bench, "phase step", runs)


def latency(bench: Bench) -> list[Check]:
    """The signal that a report waits for. Computing time and the network come on top."""
    return [Check("reporting", "latency", "ms", 1e3 * bench.latency, 1e3 * bench.limits.latency)]


def _response(
    bench: Bench, stepped: Callable[[Complexes], Floats], **step: float
) -> tuple[Floats, Floats]:
    rate, quick = bench.reporting_rate, bench.conditions.quick
    side = math.ceil(max(16, rate * (0.3 if quick else 1))) / rate
    count = max(4 if quick else 20, math.ceil(4 * bench.nominal / rate))
    times, columns = [], []
    for moment in metrics.step_times(bench.begin + side, rate, count).tolist():
        trial = bench.play(2 * side, steps=[{"time": moment, **step}])
        # A flagged report is no more use than a wrong one, so it lengthens the response.
        errors = np.where(trial.status == "ok", trial.errors, np.inf)
        times.append(1e3 * (trial.time - moment))
        columns.append(np.column_stack([*errors, stepped(trial.phasor)]))
    return metrics.interleave(times, columns)


def _step_checks(bench: Bench, test: str, runs: Responses) -> list[Check]:
    responses = [_response_time(bench, test, runs, column) for column in range(len(QUANTITIES))]
    delay, overshoot = 1e3 * bench.limits.delay, bench.limits.overshoot
    shares = [
        ErrorTrace(label, time, 100 * metrics.step_share(columns[:, _STEPPED]))
        for label, (time, columns) in runs.items()
    ]
    late, late_in = max((abs(metrics.delay_time(t.x, t.y)), t.label) for t in shares)
    stray, stray_in = max((metrics.overshoot(t.y), t.label) for t in shares)
    bands = (-overshoot, overshoot, 100 - overshoot, 100 + overshoot)
    plot = ErrorPlot(_TIME_AXIS, "share of the step (%)", (), logarithmic=False)
    near = plot._replace(traces=_within(shares, 4 * delay), x_limits=(-delay, delay))
    wide = plot._replace(traces=_within(shares, 1e3 * bench.limits.latency), y_limits=bands)
    return [
        *responses,
        Check(test, "delay", "ms", late, delay, late_in, plot=near),
        Check(test, "overshoot", "%", stray, overshoot, stray_in, plot=wide),
    ]


def _response_time(bench: Bench, test: str, runs: Responses, column: int) -> Check:
    (quantity, unit), threshold = QUANTITIES[column], bench.limits.steady[column]
    allowed = bench.limits.response_time[column]
    assert threshold and allowed
    traces = [
        ErrorTrace(label, time, columns[:, column]) for label, (time, columns) in runs.items()
    ]
    times = [metrics.response_time(trace.x, trace.y, threshold) for trace in traces]
    slowest = traces[int(np.argmax(times))]
    over = slowest.x[slowest.y > threshold]
    middle, limit = (over[0] + over[-1]) / 2 if len(over) else 0.0, 1e3 * allowed
    plot = ErrorPlot(
        _TIME_AXIS,
        f"{quantity} ({unit})",
        _within(traces, max(limit, 1.2 * np.abs(over).max(initial=0))),
        (threshold,),
        (middle - limit / 2, middle + limit / 2),
    )
    return Check(test, f"{quantity} response", "ms", max(times), limit, slowest.label, plot=plot)


def _within(traces: list[ErrorTrace], reach: float) -> tuple[ErrorTrace, ...]:
    return tuple(
        ErrorTrace(label, x[np.abs(x) <= reach], y[np.abs(x) <= reach]).thinned()
        for label, x, y in traces
    )
