"""Real converters between the test signals and the subject."""

from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path

from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel
from flowblocks.dsp.arrays import Floats


class FrontEnd:
    """A device that plays a signal and reads it back. `hardware` has one, under an entry point."""

    sample_rate: float
    settling: float
    """Seconds after a signal's start for which the device still rings."""
    overhead: float
    """Seconds that each signal takes beyond its length."""
    notes: tuple[str, ...]
    """For the report."""
    on_played: Callable[[float], None] | None = None
    """Is told the seconds of each signal that has come back."""

    def carry(self, samples: Floats) -> tuple[Floats, tuple[Channel, ...]]:
        """What came back for (samples, phases), in step with them, and what is known of it."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the device."""


def open_front_end(
    device: str,
    output: str | None,
    sample_rate: float | None,
    phases: int,
    calibration: Path | None,
    notify: Callable[[str], None],
) -> FrontEnd:
    """The sound card of that name, with its loop closed."""
    for point in entry_points(group="flowblocks.front_ends", name="sound-card"):
        opened: FrontEnd = point.load()(device, output, sample_rate, phases, calibration, notify)
        return opened
    raise FlowError("the support for sound cards is not installed; reinstall flowblocks")
