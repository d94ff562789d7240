"""The tests of timing: steps, seen finely by interleaving, and latency."""

import math
from collections.abc import Callable

import numpy as np

from flowblocks.dsp.arrays import Complexes, Floats
from flowblocks.signals import metrics
from flowblocks.testbench.standard.bench import Bench
from flowblocks.testbench.standard.results import QUANTITIES, Check, ErrorPlot, ErrorTrace

_TIME_AXIS = "time from the step (ms)"
_STEPPED = len(QUANTITIES)

Responses = dict[str, tuple[Floats, Floats]]
"""For each step: milliseconds from it, and columns of TVE, FE, RFE and the stepped quantity."""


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
