"""Turns a searched model into a row of estimates, with its doubts and its events."""

import math

from flowblocks.dsp.estimates import Estimates
from flowblocks.dsp.gridless import doubts, reading, readying, step_doubts, steps
from flowblocks.dsp.gridless.contest import Contest
from flowblocks.dsp.gridless.events import StepLog
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import FUNDAMENTAL, Model

_REACH = 10.0
"""Bends that move the phasor by more than this times their own RMS only magnify the noise."""


class Reporter:
    """Reports from the side of the steps that an instant lies on, `offset` s from the middle."""

    def __init__(self, fit: Fit, sample_rate: float, hop: float) -> None:
        self._fit, self._sample_rate = fit, sample_rate
        self.log = StepLog(sample_rate, hop)

    def report(
        self, contest: Contest, quiet: float, offset: float, found: Estimates, row: int
    ) -> None:
        """Fill in a row. `quiet` is the variance that a good model of this signal leaves."""
        fit = self._fit
        instant, time, segment = self._place(offset)
        reading.report(fit.model, fit.work, segment, offset, found, row)
        magnitude = abs(found.phasor[row])
        calm = contest.calm if contest.troubled and contest.calm is not None else fit.model
        disguise = doubts.disguise(fit, calm)
        found.doubtful[row] = (
            not disguise < doubts.MOST_DISGUISE * magnitude
            or doubts.is_noisy(fit, segment, time, magnitude, quiet)
            or (contest.troubled and self._is_upset(offset, calm))
        )
        if contest.troubled:
            self.log.record(fit, instant, disguise, found, row)

    def straighten(self, offset: float, found: Estimates, row: int) -> None:
        """Put the fundamental's trend in a row instead, doubting it if the two are far apart."""
        fit, bent = self._fit, self._fit.snapshot()
        readying.straighten(fit)
        _, time, segment = self._place(offset)
        phasor, frequency, rocof = reading.read(fit.model, fit.work, FUNDAMENTAL, segment, time)
        apart = abs(phasor - found.phasor[row])
        lost = math.sqrt(max(fit.model["noise"] - bent["noise"], 0))
        found.doubtful[row] |= not min(apart, _REACH * lost) < doubts.MOST_DISGUISE * abs(phasor)
        found.phasor[row], found.frequency[row], found.rocof[row] = phasor, frequency, rocof
        fit.restore(bent)

    def _place(self, offset: float) -> tuple[float, float, int]:
        """An instant in samples and as a scaled time, and how many steps lie before it."""
        model, instant = self._fit.model, self._fit.length // 2 + offset * self._sample_rate
        firsts = model["start"][1 : model["steps"] + 1].tolist()
        return instant, offset / model["half_span"], sum(s - 0.5 <= instant for s in firsts)

    def _is_upset(self, offset: float, calm: Model) -> bool:
        """Whether something sudden may have been given a wrong model that fits as well."""
        fit, (instant, time, segment) = self._fit, self._place(offset)
        return (
            steps.is_sliver(fit, segment)
            or step_doubts.is_brief(fit, segment)
            or step_doubts.is_tangled(fit, segment, calm)
            or step_doubts.is_inrush(fit.model)
            or doubts.is_mimicked(fit.model, calm)
            or doubts.is_racing(fit, segment, time)
            or step_doubts.is_on_step(fit, instant, self._sample_rate)
            or step_doubts.is_swayed(fit, segment, time)
        )
