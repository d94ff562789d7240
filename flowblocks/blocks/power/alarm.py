import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flowblocks.blocks.power.aggregate import quantities_of, readings_of
from flowblocks.core.block import Block
from flowblocks.core.channels import channel_numbers
from flowblocks.core.chunks import Event, Events, Phasors, Readings
from flowblocks.core.columns import quantity_numbers
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import overridden_by, param
from flowblocks.core.status import Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.power.dips import LONGEST_GAP_SECONDS

Flag = Literal[
    "any",
    "gap",
    "clipped",
    "no_signal",
    "out_of_range",
    "short_window",
    "poor_fit",
    "event",
    "invalid",
    "unsynchronised",
]

_SIZES = ("magnitude", "rms", "fundamental", "positive", "voltage")
_BARELY = 1e-300
"""The excess of what is beyond a limit with no number, so that any number is the worse."""


@dataclass
class _Watch:
    """One channel. `since` is when its value began to call for the other state."""

    alarm: Event | None = None
    since: float | None = None
    worst: float = math.nan
    excess: float = -math.inf
    seen: float = math.nan
    """The time of its last report that had a number."""
    lost: float | None = None
    """Where the numbers broke off, if the value was back when they returned."""

    @property
    def last_beyond(self) -> float:
        """Until when a raised alarm's condition is known to have lasted."""
        if self.since is None:
            return self.seen
        return self.since if self.lost is None else self.lost


class Alarm(Block):
    """Raise an alarm while a quantity is above or below a limit, or while a flag is set.

    Each channel has its own. It is raised once the condition has lasted for `hold`, and cleared
    once the value has been back, by `hysteresis`, for as long. A dead channel has a size of 0, and
    a frequency that is `out_of_range` is beyond its limits. Any other report with no number changes
    nothing. Reports give `value`, and `active` as 0 or 1.
    """

    quantity: str | None = param(
        None,
        "A reading, or a phasor's magnitude, frequency, rocof, phase_deg, dc or residual.",
        live=False,
    )
    above: float | None = param(
        None, "The upper limit, in the quantity's unit.", overruled=overridden_by("flag")
    )
    below: float | None = param(
        None, "The lower limit, in the quantity's unit.", overruled=overridden_by("flag")
    )
    tolerance: float | None = param(
        None,
        "For frequency: a limit that is not given lies this far from the grid's nominal.",
        unit="Hz",
        above=0,
        overruled=overridden_by("flag"),
    )
    flag: Flag | None = param(None, "The flag to watch, in place of a quantity.", live=False)
    hysteresis: float = param(
        0.0,
        "How far inside the limit the value must come back.",
        min=0,
        overruled=overridden_by("flag"),
    )
    hold: float = param(0.0, "How long a change must last.", unit="s", min=0, live=False)
    channels: tuple[str, ...] = param((), "The channels to watch; by default all.", live=False)

    def configure(self, stream: Stream) -> Stream:
        self._check()
        self._set_limits(stream.nominal)
        numbers = channel_numbers(self.channels, stream.names, "channels")
        self._channels = numbers or list(range(len(stream.channels)))
        channels = tuple(stream.channels[number] for number in self._channels)
        unit = ""
        if self.quantity:
            offered = quantities_of(stream)
            (self._column,) = quantity_numbers([self.quantity], offered, "quantity")
            unit = offered[self._column].unit
        name = re.sub("_(min|mean|max)$", "", self.quantity or "")
        self._is_size, self._is_frequency = name in _SIZES, name == "frequency"
        self._names = [channel.name for channel in channels]
        if not self.keeps_state(self._names):
            self._watches = [_Watch() for _ in channels]
            self._held: Events | None = None
        self._step = 1 / stream.framed.reporting_rate
        return replace(
            stream,
            channels=tuple(
                replace(c, unit=c.unit if self.quantity and not unit else "") for c in channels
            ),
            quantities=(Quantity("value", unit, watched=True), Quantity("active", "of 1", "state")),
            latency=stream.latency + self.hold + self._step,
            truth=None,
        )

    def _check(self) -> None:
        limited = (self.above, self.below, self.tolerance) != (None, None, None)
        if self.flag and (self.quantity or limited):
            raise FlowError("takes no quantity or limit; use a second alarm", parameter="flag")
        if not self.flag and not (self.quantity and limited):
            raise FlowError("needs a quantity with a limit (above or below), or else a flag")
        if self.tolerance and not (self.quantity or "").startswith("frequency"):
            raise FlowError("is only for frequency; give above or below", parameter="tolerance")

    def _set_limits(self, nominal: int) -> None:
        reach = self.tolerance or math.inf
        self._lower = nominal - reach if self.below is None else self.below
        self._upper = nominal + reach if self.above is None else self.above
        if self._lower >= self._upper:
            raise FlowError("must be less than above", parameter="below")
        if 2 * self.hysteresis >= self._upper - self._lower:
            raise FlowError(
                "must be under half the distance between the limits", parameter="hysteresis"
            )

    def process(self, reports: Phasors | Readings) -> Events:
        status = reports.status[:, self._channels]
        if self.flag is None:
            values = readings_of(reports).values[:, self._channels, self._column]
            if self._is_size:
                values = np.where(
                    np.isnan(values) & (status & Status.NO_SIGNAL.value != 0), 0, values
                )
            excess = np.maximum(values - self._upper, self._lower - values)
            if self._is_frequency and math.isfinite(self._upper - self._lower):
                excess[np.isnan(values) & (status & Status.OUT_OF_RANGE.value != 0)] = _BARELY
        else:
            if self.flag == "unsynchronised":
                values = np.broadcast_to(1.0 - reports.synchronised[:, None], status.shape)
            else:
                bits = 255 if self.flag == "any" else Status[self.flag.upper()].value
                values = (status & bits != 0).astype(float)
            excess = np.where(values, 1, -math.inf)
            if self.flag not in ("any", "gap", "unsynchronised"):  # A gap hides the other flags.
                excess[(status & Status.GAP.value != 0) & (values == 0)] = math.nan
        active = np.zeros(values.shape)
        events: list[Event] = []
        for channel, watch in enumerate(self._watches):
            if watch.alarm or watch.since is not None or (excess[:, channel] > 0).any():
                series = (values[:, channel], excess[:, channel], active[:, channel])
                events += self._follow(channel, reports, *series)
        status = status & ~np.uint8(Status.EVENT) | (active * Status.EVENT).astype(np.uint8)
        self._held = Events(
            **reports.stamp(),
            status=status,
            values=np.dstack([values, active]),
            events=tuple(sorted(events, key=lambda event: event.report)),
            under_way=self._cut_short(reports.end - 1),
        )
        return self._held

    def _follow(
        self,
        channel: int,
        about: Phasors | Readings,
        values: Floats,
        excess: Floats,
        active: Floats,
    ) -> Iterator[Event]:
        watch = self._watches[channel]
        rows = zip(about.time.tolist(), values.tolist(), excess.tolist(), strict=True)
        for row, (time, value, over) in enumerate(rows):
            if not (over <= -self.hysteresis if watch.alarm else over > 0):
                watch.since = None
            elif watch.since is None:
                unseen = time - watch.seen - self._step
                watch.since, watch.lost = time, watch.seen if unseen > LONGEST_GAP_SECONDS else None
            if not math.isnan(over):
                watch.seen = time
            if watch.alarm is None and watch.since is None:
                watch.excess = -math.inf
            elif over > watch.excess:
                watch.worst, watch.excess = value, over
            if watch.since is not None and time - watch.since >= self.hold - 1e-9:
                yield self._toggled(channel, watch.since, about.start + row)
            active[row] = watch.alarm is not None

    def _toggled(self, channel: int, time: float, report: int) -> Event:
        watch = self._watches[channel]
        watch.since = None
        if alarm := watch.alarm:
            watch.alarm, watch.excess = None, -math.inf
            cut_short = watch.lost is not None
            duration = (time if watch.lost is None else watch.lost) - alarm.time
            return alarm._replace(
                duration=duration, extreme=watch.worst, report=report, cut_short=cut_short
            )
        if self.flag:
            cause = f"flag {self.flag}"
        elif math.isnan(watch.worst):
            cause = f"{self.quantity} out of range"
        elif watch.worst > self._upper:
            cause = f"{self.quantity} above {self._upper:g}"
        else:
            cause = f"{self.quantity} below {self._lower:g}"
        watch.alarm = Event(
            time, self._names[channel], "alarm", math.nan, watch.worst, cause, report
        )
        return watch.alarm

    def _cut_short(self, report: int) -> tuple[Event, ...]:
        """The alarms that are raised, for as long as each has been seen to last."""
        return tuple(
            watch.alarm._replace(
                duration=watch.last_beyond - watch.alarm.time,
                extreme=watch.worst,
                report=report,
                cut_short=True,
            )
            for watch in self._watches
            if watch.alarm
        )

    def finish(self) -> Events | None:
        """One more report, with no numbers, carries the alarms that the end cuts short."""
        if not (self._held and self._held.under_way):
            return None
        last = self._held[-1:]
        return replace(
            last,
            start=last.end,
            time=last.time + self._step,
            status=np.full_like(last.status, Status.GAP),
            values=np.full_like(last.values, np.nan),
            events=self._cut_short(last.end),
            under_way=(),
        )
