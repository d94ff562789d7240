"""When each row of a record was sampled: by its table of rates, or else by its stamps.

Stamps are often rounded step by step and drift by milliseconds, so between gaps the table rules.
"""

import math
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.formats.comtrade.config import ComtradeConfig
from flowblocks.formats.comtrade.data import AsciiData, BinaryData
from flowblocks.formats.timing.rates import rate_of_mains, unrounded
from flowblocks.formats.timing.stamps import StampFit, StampUnwrapper, timeline_from
from flowblocks.formats.timing.timeline import FileTimeline, RowStretch, even_timeline, grid_rate

_FOLLOWED_SHARE = 0.1
"""Stamps that are further from the declared rate are no clock at all."""
_USUAL_DRIFT = (0.002, 0.02)
"""Stamps may err by a tick each step, within these shares, before the user is told."""
Data = AsciiData | BinaryData
_HEAD_ROWS = 8


def table_timeline(
    rates: tuple[tuple[float, int], ...], rows: int, stamped: list[RowStretch], tick: float
) -> FileTimeline:
    """`stamped` is what the stamps alone say, if anything, and `tick` is their unit."""
    if rows < 2:
        return FileTimeline((RowStretch(np.zeros(2), np.zeros(2)),), rates[0][0])
    firsts, periods = _sections(rates, rows)
    edges = [edge for stretch in stamped for edge in (stretch.first, stretch.last + 1)]
    cuts = np.unique([*firsts, *(edge for edge in edges if edge < rows), rows]).astype(int)
    steps = periods[np.searchsorted(firsts, cuts[:-1], "right") - 1]
    notices: dict[str, str] = {}
    jumps = _stamped_jumps(stamped, cuts, firsts, periods, tick, notices)
    pieces: list[list[tuple[float, float]]] = [[]]
    time = 0.0
    for index, (first, end) in enumerate(pairwise(cuts)):
        if index:
            step, broken = _step_across(jumps[index - 1], steps[index - 1], steps[index])
            time += step
            if broken:
                pieces.append([])
            if broken and not jumps[index - 1] > 0:
                why = "time steps back" if jumps[index - 1] <= 0 else "the rate changes unstamped"
                notices.setdefault(
                    why, f"{why} at sample {first + 1}; the table of rates times what follows"
                )
        pieces[-1].append((first, time))
        if end - 1 > first:
            time += (end - 1 - first) * steps[index]
            pieces[-1].append((end - 1, time))
    stretches = [RowStretch(*np.array(knots).T) for knots in pieces if len(knots) > 1]
    if not stretches:
        return table_timeline(rates, rows, [], tick)
    declared = {rate for rate, _ in rates}
    rate = grid_rate(stretches, 1)
    rate = next((each for each in declared if math.isclose(each, rate, rel_tol=1e-9)), rate)
    return FileTimeline(tuple(stretches), rate, tuple(notices.values()))


def _sections(rates: tuple[tuple[float, int], ...], rows: int) -> tuple[Floats, Floats]:
    """The first row and the period of each. The last runs to the end of the data."""
    ends = [end for _, end in rates]
    if ends != sorted(ends) or (sum(ends) == rows != ends[-1]):
        ends = list(accumulate(ends))  # Some recorders give each section's own count.
    firsts = np.array([0, *ends[:-1]], np.float64)
    held = firsts < np.minimum(np.r_[firsts[1:], rows], rows)
    return firsts[held], np.array([1 / rate for rate, _ in rates])[held]


def _stamped_jumps(
    stamped: list[RowStretch],
    cuts: np.ndarray,
    firsts: Floats,
    periods: Floats,
    tick: float,
    notices: dict[str, str],
) -> Floats:
    """Seconds by the stamps from the row before each inner cut to the one after; else NaN."""
    if not stamped:
        return np.full(len(cuts) - 2, np.nan)
    rows = np.concatenate([stretch.rows for stretch in stamped])
    times = np.concatenate([stretch.times for stretch in stamped])
    counts = np.diff(rows)
    middles = rows[:-1] + counts / 2
    ratios = np.diff(times) / counts / periods[np.searchsorted(firsts, middles, "right") - 1]
    order = np.argsort(ratios)
    ratio = ratios[order[np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)]]
    if not ratio > 0:
        return np.full(len(cuts) - 2, np.nan)
    # A slip by a power of ten is only a wrong unit.
    scale = 10.0 ** round(math.log10(ratio))
    if abs(ratio / scale - 1) > np.clip(tick / periods.min(), *_USUAL_DRIFT):
        scale = ratio
        notices["rate"] = (
            f"the time stamps run {ratio:.4g} times as long as the declared rate says; "
            f"that rate is used, but if the stamps are right, give --sample-rate "
            f"{10.0 ** round(math.log10(ratio)) / ratio / periods.min():.6g}"
        )
    inner = cuts[1:-1]
    return np.asarray((np.interp(inner, rows, times) - np.interp(inner - 1, rows, times)) / scale)


def _step_across(jump: float, before: float, after: float) -> tuple[float, bool]:
    """Seconds across a cut, and whether the waveform breaks there.

    Recorders differ on which of two rates the step between their sections belongs to.
    """
    if math.isnan(jump):
        return after, not math.isclose(before, after, rel_tol=0.02)
    if jump <= 0:
        return after, True
    alike = math.isclose(before, after, rel_tol=0.02)
    step = after if alike else min(before, after, key=lambda period: abs(period - jump))
    if abs(jump - step) < 0.5 * step:
        return step, False
    whole = round(jump / after) * after
    return (whole if whole and abs(jump - whole) < max(1.5e-6, 0.005 * after) else jump), True


def record_timeline(
    data: Data, config: ComtradeConfig, rate: float | None, notices: list[str]
) -> FileTimeline | None:
    """Go through the data once, which also fills `notices`. None if it has no rows."""
    fit, unwrap, missing = StampFit(False if config.rates else None), StampUnwrapper(), 0
    column, tick, head = 1, config.tick, np.empty((0, 3))
    for rows in data.scan():
        head = head if len(head) else rows
        if not fit.rows and len(config.rates) == 1 and not (np.diff(rows[:, 1]) > 0).any():
            column, tick = 0, 1 / config.rates[0][0]  # Without stamps, numbers show lost records.
        fit.add(unwrap(rows[:, column]) * tick, rows[:, 2:])
        missing += int(np.isnan(rows[:, 2:]).sum())
    notices += data.notices()
    if missing:
        notices.append(f"values that are missing are taken as gaps ({missing} in all)")
    if not data.rows:
        return None
    if not config.rates:
        timeline = timeline_from(fit, rate) or even_timeline(data.rows, None)
        # Some recorders stamp by adding up a step of whole microseconds.
        if not rate and timeline.timed:
            usual, doubts, in_doubt = unrounded(timeline.rate, head[:, 2:])
            timeline = replace(timeline.at_rate(usual).noting(*doubts), in_doubt=in_doubt)
    else:
        if fit.overflowed:
            notices.append("the time stamps break too often to be used")
        stamped = [] if fit.overflowed else fit.finish()
        rates, in_doubt = config.rates, False
        if len(rates) == 1 and not rate and (other := _stamped_rate(stamped, rates[0][0])):
            declared, last = rates[0]
            taken = rate_of_mains(head[:, 2:], declared, [other]) or declared
            rates = ((taken, last),)
            # A relay that follows the grid may state its nominal rate in either place.
            in_doubt = taken == other or abs(other / declared - 1) < _FOLLOWED_SHARE
            if taken == other:
                notices.append(
                    f"the time stamps give {other:.6g} Hz, and the mains bears them out, so the "
                    f"declared {declared:.6g} Hz is not used"
                )
        timeline = table_timeline(rates, data.rows, stamped, config.tick).at_rate(rate)
        timeline = replace(timeline, in_doubt=in_doubt)
    if lost := _lost_at_start(head[:_HEAD_ROWS], config, data.rows):
        timeline = timeline.shifted(lost * float(np.diff(timeline.time_of(np.arange(2.0)))[0]))
    if data.rows + lost < config.samples:
        notices.append(f"the recording is truncated: {data.rows} of {config.samples} samples")
    return timeline


def _stamped_rate(stamped: list[RowStretch], declared: float) -> float | None:
    """The rate of the stamps, if they contradict the declared one."""
    if not stamped:
        return None
    rate = grid_rate(stamped)
    rate *= 10.0 ** round(np.log10(declared / rate))  # A power of ten is only a wrong unit.
    # Stamps that add up a step of whole microseconds are off by up to one of them.
    if abs(rate / declared - 1) < max(0.002, min(1e-6 * declared, 0.02)):
        return None
    return float(f"{rate:.6g}")


def _lost_at_start(head: Floats, config: ComtradeConfig, rows: int) -> int:
    """Records that are missing before the first one read, for the start time is theirs.

    `head` is the first numbers and stamps. Numbers may begin at 0 or 1, which the stamps tell; and
    an excerpt that kept its old numbers lacks none of the samples that it declares.
    """
    lacking = config.samples - rows
    places = np.arange(len(head))
    offsets = (head[:, 0] - places)[np.isfinite(head[:, 0])]
    if lacking <= 0 or not len(offsets):
        return 0
    first = int(np.median(offsets))
    step = np.median(np.diff(head[:, 1])) if len(head) > 1 else 0
    stamped = np.median(head[:, 1] / step - places) if step > 0 else np.nan
    from_zero = abs(stamped - first) < 0.25 and first == lacking
    lost = first if from_zero else first - 1
    return lost if 0 < lost <= lacking and not abs(stamped) < 0.25 else 0
