"""When each row of a record was sampled."""

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.formats.comtrade.config import Config
from flowblocks.formats.comtrade.data import AsciiData, BinaryData
from flowblocks.formats.comtrade.rates import table_timeline
from flowblocks.formats.quantities import rounded_step_notices
from flowblocks.formats.timing.clock import timeline_from
from flowblocks.formats.timing.stamps import StampFit
from flowblocks.formats.timing.timeline import Timeline, even_timeline
from flowblocks.formats.timing.wraps import Unwrapper

Data = AsciiData | BinaryData
_HEAD_ROWS = 8


def record_timeline(
    data: Data, config: Config, rate: float | None, notices: list[str]
) -> Timeline | None:
    """Go through the data once, which also fills `notices`. None if it has no rows."""
    fit, unwrap, missing = StampFit(False if config.rates else None), Unwrapper(), 0
    column, tick, head = 1, config.tick, np.empty((0, 2))
    for rows in data.scan():
        head = head if len(head) else rows[:_HEAD_ROWS, :2].copy()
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
        notices += [] if rate else rounded_step_notices(timeline.rate)
    else:
        if fit.overflowed:
            notices.append("the time stamps break too often to be used")
        stamped = [] if fit.overflowed else fit.finish()
        timeline = table_timeline(config.rates, data.rows, stamped, config.tick).at_rate(rate)
    if lost := _lost_at_start(head, config, data.rows):
        timeline = timeline.shifted(lost * float(np.diff(timeline.time_of(np.arange(2.0)))[0]))
    if data.rows + lost < config.samples:
        notices.append(f"the recording is truncated: {data.rows} of {config.samples} samples")
    return timeline


def _lost_at_start(head: Floats, config: Config, rows: int) -> int:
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
