"""A looped sound card as the front end of `flowblocks comply --through`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.core.status import Mark
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats
from flowblocks.testbench.standard.front_end import FrontEnd

from .audio.loop import LOWEST_RATE, SETTLING_SECONDS, Loop
from .audio.messages import Capture, Play
from .calibration import file

FULL_SCALE = 4.0
"""In nominal magnitudes. The largest signal, of 200 %, then peaks at 0.71 of the card's range."""
_USUAL_RATE = 48000.0
_OVERHEAD_SECONDS = 0.7
"""For each signal, beside the loop's delay: the head start, the checks and the estimator."""


class CardFrontEnd(FrontEnd):
    """One phase comes back on the input that the calibration was timed by, and three on ch0-2."""

    settling = SETTLING_SECONDS

    def __init__(
        self,
        device: str,
        output: str | None,
        sample_rate: float | None,
        phases: int,
        calibration: Path | None,
        notify: Callable[[str], None],
    ) -> None:
        known = file.load(calibration) if calibration else file.FrontEndCalibration()
        rate = self.sample_rate = sample_rate or known.sample_rate or _USUAL_RATE
        if rate < LOWEST_RATE:
            raise FlowError(f"a loop takes {LOWEST_RATE} samples/s or more; raise --sample-rate")
        timed_by = known.loop_timed_by or "ch0"
        timing = int(timed_by.removeprefix("ch"))
        self._inputs = [timing] if phases == 1 else list(range(phases))
        names = [f"ch{n}" for n in self._inputs]
        if calibration:
            known.require_loop(rate, timed_by)
            if lacking := [name for name in names if name not in known.loop]:
                raise FlowError(f"has no loop's curve for {lacking[0]}", file=calibration)
        corrections = [known.loop_correction(name) for name in names]
        self._gains = FULL_SCALE * np.array([each.factor for each in corrections])
        self._channels = tuple(
            Channel(name, responses=each.responses)
            for name, each in zip(names, corrections, strict=True)
        )
        capture = Capture(device, rate, max(timing, *self._inputs) + 1)
        request = Play(device if output is None else output, rate, phases, capture)
        loop = self._loop = Loop(request, notify, timing)
        if loop.player.opened.warning:
            notify(loop.player.opened.warning)
        self.overhead = loop.delay / rate + _OVERHEAD_SECONDS
        self.notes = (
            f"The signals were played through '{loop.player.opened.output.name}' and read from "
            f"{', '.join(names)} of '{loop.player.opened.device.name}', with the loop's delay "
            "taken out. The latency is the estimator's alone.",
            f"The loop's response was divided out, by {calibration}."
            if calibration
            else "The card was not calibrated, so its gain and coupling count as errors: run "
            "`flowblocks calibrate response`, and give its file with --calibration.",
        )

    def carry(self, samples: Floats) -> tuple[Floats, tuple[Channel, ...]]:
        if np.abs(samples).max() > FULL_SCALE:
            raise FlowError("a test signal is too large for the card; raise --snr")
        back = self._loop.carry(samples / FULL_SCALE)
        if back.marks is not None and (back.marks[:, self._inputs] & Mark.CLIPPED.value).any():
            raise FlowError("the card's input clips; lower its level, and calibrate again")
        return back.values[:, self._inputs] * self._gains, self._channels

    def close(self) -> None:
        self._loop.close()
