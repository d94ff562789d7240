"""Carries a model from window to window, and searches only when the residual asks for it."""

import math
import threading

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.estimates import Estimates, blank_estimates
from flowblocks.dsp.gridless import fitting, readying, starts
from flowblocks.dsp.gridless.contest import Contest
from flowblocks.dsp.gridless.fit import Fit
from flowblocks.dsp.gridless.model import COLUMNS, FIRST_HARMONIC, FUNDAMENTAL, SLOTS, STEADY_TERMS
from flowblocks.dsp.gridless.noise import Noise
from flowblocks.dsp.gridless.reporter import Reporter
from flowblocks.dsp.gridless.tracking import track

REPORTED_TONES = 7
"""The slots that a report has for free tones, however many harmonics there are."""
LONGEST_REVIEW = 512
"""Reports between looks for what is too weak to raise the residual, once nothing changes."""
MODULATED_REVIEW = 16
"""The same while the fundamental has higher terms, which add noise once they are not needed."""
_SEARCHING = threading.Lock()
"""Two searches at once would pass the GIL to and fro at every kernel, and take twice as long."""


class Gridless:
    """An `Estimator` for windows of `length` samples, seeking the fundamental in a band in Hz.

    If the window is the `whole` of a short capture, a report gives its trend and not its bends.
    """

    def __init__(
        self,
        length: int,
        sample_rate: float,
        reporting_rate: float,
        nominal: float,
        band: tuple[float, float],
        whole: bool = False,
    ) -> None:
        self._whole = whole
        self._fit = Fit(length, sample_rate, nominal)
        self._sample_rate, self._interval = sample_rate, 1 / reporting_rate
        per_hertz = math.tau * (length // 2) / sample_rate
        self._band = starts.Band(band[0] * per_hertz, band[1] * per_hertz, nominal * per_hertz)
        self._reporter = Reporter(self._fit, sample_rate, sample_rate / reporting_rate)
        harmonics = min(SLOTS - FIRST_HARMONIC, int(sample_rate / 2 / band[0]))
        self._slots = harmonics + REPORTED_TONES
        self._forget()

    def _forget(self) -> None:
        self._noise = Noise(self._fit)
        reports = math.ceil(self._fit.length / (self._sample_rate * self._interval))
        self._contest = Contest(self._fit, self._band, self._noise, reports)
        self._fit.model["until_review"] = 0
        self._offset = 0.0
        self._review = 1
        self._reporter.log.clear()

    def __call__(self, windows: Floats, offsets: Floats, /) -> Estimates:
        found = blank_estimates(len(windows), self._slots, COLUMNS - 1)
        if (row := self._track(windows, offsets, found, 0)) < len(windows):
            with _SEARCHING:
                while row < len(windows):
                    self._measure(windows[row], float(offsets[row]), found, row)
                    row = self._track(windows, offsets, found, row + 1)
        return found

    def _track(self, windows: Floats, offsets: Floats, found: Estimates, first: int) -> int:
        """Take the quick path from row `first` on; return the row that needs a search."""
        fit = self._fit
        if first == len(windows) or not fit.model["until_review"]:
            return first
        row = track(fit.model, fit.work, windows, offsets, first, found)
        if row > first:
            self._noise.quiet = float(fit.model["usual_noise"])
            self._contest.rest(row - first)
            self._reporter.log.clear()
        return row

    def _measure(self, window: Floats, offset: float, found: Estimates, row: int) -> None:
        fit = self._fit
        hop = round((self._interval + self._offset - offset) * self._sample_rate)
        alarm, before = fit.model["until_review"] > 0, fit.model["terms"].tobytes()
        if not fitting.load(fit.model, fit.work, window):
            self._forget()
            return
        self._offset = offset
        self._reporter.log.advance(hop)
        readying.drop_presumption(fit.model)
        settled = self._contest.search(hop)
        readying.presume_second_harmonic(fit)
        unchanged = before == fit.model["terms"].tobytes()
        self._reporter.report(self._contest, self._noise.quiet, offset, found, row)
        if self._whole or (not fit.model["steps"] and readying.flutters(fit)):
            self._reporter.straighten(offset, found, row)
            settled = False
        model = fit.model
        self._noise.learn(false_alarm=alarm and unchanged)
        longest = (
            LONGEST_REVIEW if model["terms"][FUNDAMENTAL, 0] == STEADY_TERMS else MODULATED_REVIEW
        )
        self._review = min(8 * self._review, longest) if unchanged else max(self._review // 16, 8)
        model["until_review"] = self._review if settled and not model["steps"] else 0
