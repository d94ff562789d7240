"""When each row of a record was sampled."""

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.formats.comtrade.config import ComtradeConfig
from flowblocks.formats.comtrade.data import AsciiData, BinaryData
from flowblocks.formats.comtrade.rates import table_timeline
from flowblocks.formats.timing.clock import timeline_from
from flowblocks.formats.timing.rates import rate_of_mains, unrounded
from flowblocks.formats.timing.stamps import StampFit
from flowblocks.formats.timing.timeline import FileTimeline, Stretch, even_timeline, grid_rate
from flowblocks.formats.timing.wraps import Unwrapper

Data = AsciiData | BinaryData
_HEAD_ROWS = 8


def record_timeline(
    data: Data, config: ComtradeConfig, rate: float | None, notices: list[str]
) -> FileTimeline | None:
    """Go through the data once, which also fills `notices`. None if it has no rows."""
    fit, unwrap, missing = StampFit(False if config.rates else None), Unwrapper(), 0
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
            usual, doubts = unrounded(timeline.rate, head[:, 2:])
            timeline = timeline.at_rate(usual).noting(*doubts)
    else:
        if fit.overflowed:
            notices.append("the time stamps break too often to be used")
        stamped = [] if fit.overflowed else fit.finish()
        rates = config.rates
        if len(rates) == 1 and not rate and (other := _stamped_rate(stamped, rates[0][0], head)):
            notices.append(
                f"the time stamps give {other:.6g} Hz, and the mains bears them out, so the "
                f"declared {rates[0][0]:.6g} Hz is not used; if that is wrong, give --sample-rate"
            )
            rates = ((other, rates[0][1]),)
        timeline = table_timeline(rates, data.rows, stamped, config.tick).at_rate(rate)
    if lost := _lost_at_start(head[:_HEAD_ROWS], config, data.rows):
        timeline = timeline.shifted(lost * float(np.diff(timeline.time_of(np.arange(2.0)))[0]))
    if data.rows + lost < config.samples:
        notices.append(f"the recording is truncated: {data.rows} of {config.samples} samples")
    return timeline


def _stamped_rate(stamped: list[Stretch], declared: float, head: Floats) -> float | None:
    """The rate of stamps that contradict the declared one, if the samples side with them."""
    if not stamped:
        return None
    rate = grid_rate(stamped)
    rate *= 10.0 ** round(np.log10(declared / rate))  # A power of ten is only a wrong unit.
    # Stamps that add up a step of whole microseconds are off by up to one of them.
    if abs(rate / declared - 1) < max(0.002, min(1e-6 * declared, 0.02)):
        return None
    return rate_of_mains(head[:, 2:], declared, [float(f"{rate:.6g}")])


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
