"""Settles a rate that a file leaves in doubt, by the mains in its samples.

A grid that is really off nominal looks just like a wrong rate. So where the mains decides, or the
file contradicts itself, the rate is only the likelier one, and the reports are flagged.
"""

from collections.abc import Iterable

import numpy as np

from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.spectrum import amplitude_spectrum

USUAL_RATES = sorted(
    {base << power for base in (600, 720, 750, 800, 960, 1000, 11025) for power in range(8)}
)
_LIKELY_ROUNDING = 0.005
"""A step of whole microseconds seldom comes so near to a usual rate by chance."""
_FEWEST_CYCLES = 5
_USUAL_DEVIATION = 0.1
"""Hz from nominal, within which an interconnected grid nearly always runs."""
_TELLING = 0.04
"""Hz by which one rate must bring the mains nearer to nominal than the other."""


def dominant_tone(values: Floats, rate: float, share: float) -> float | None:
    """The frequency of the strongest tone, if that has over this share of the power."""
    tones = amplitude_spectrum(values[:, None], rate).tones(0, 1)
    return next((frequency for frequency, rms in tones if rms**2 > share * values.var() > 0), None)


def rate_of_mains(head: Floats, stated: float, others: Iterable[float]) -> float | None:
    """One of the other rates, if it makes these first rows clearly more like mains."""
    if not len(head) * 50 > _FEWEST_CYCLES * stated > 0:
        return None
    whole = (column for column in head.T[:32] if np.isfinite(column).all())
    clear = [tone for column in whole if (tone := dominant_tone(column, stated, 0.8)) is not None]
    if not clear:
        return None

    def deviation(rate: float) -> float:
        return min(abs(float(np.median(clear)) * rate / stated - grid) for grid in (50, 60))

    best = min(others, key=deviation, default=stated)
    return best if deviation(best) < min(_USUAL_DEVIATION, deviation(stated) - _TELLING) else None


def unrounded(rate: float, head: Floats) -> tuple[float, list[str], bool]:
    """The rate to use, what to say of it, and whether it is in doubt.

    Six decimals make 1/25600 s a step of 25641 Hz.
    """
    microseconds = 1e6 / rate
    if not abs(microseconds - round(microseconds)) < 1e-6 < abs(rate - round(rate, 2)):
        return rate, [], False
    alike = [usual for usual in USUAL_RATES if -0.5 <= 1e6 / usual - microseconds < 1]
    likely = next((usual for usual in alike if abs(usual / rate - 1) < _LIKELY_ROUNDING), rate)
    other = rate_of_mains(head, likely, [rate, *alike])
    taken = other or likely
    notice = f"the time step of {microseconds:.0f} µs may be rounded; {taken:.6g} Hz is used"
    why = ", since it puts the mains nearer nominal" * bool(other)
    return taken, [f"{notice}{why}; if you know the rate, give --sample-rate"], bool(other)
