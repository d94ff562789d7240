"""The default preset."""

from flowblocks.blocks.estimation.presets import Parts

INTERVALS = 4
"""Reporting intervals in a window: P class allows two between an instant and its report."""
FEWEST_CYCLES, MOST_CYCLES = 4, 24
FEWEST_SAMPLES = 33
"""Four whole cycles at eight samples each, where one sample less is felt in the noise."""


def gridless(nominal: float, reporting_rate: float) -> Parts:
    """The longest window that meets P-class latency, which is what M class needs to part tones."""
    cycles = min(max(INTERVALS * nominal / reporting_rate, FEWEST_CYCLES), MOST_CYCLES)
    frame = {"cycles": cycles, "max_latency": cycles / nominal / 2, "min_samples": FEWEST_SAMPLES}
    return {"frame": frame, "gridless": {}}
