"""The calibration file: see docs/calibration.md."""

import math
import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import field_validator

from flowblocks.core.errors import FlowError
from flowblocks.core.files import write_whole
from flowblocks.core.parameters import Record, param, validate
from flowblocks.core.streams import Response, Stream
from flowblocks.core.text import read_text
from flowblocks.flow import plain_yaml
from flowblocks.flow.migration import quoted, require_version
from flowblocks.formats.recording import ChannelDelay

from ..device import DeviceStream
from .responses import Coupling, measured

VERSION = 2
"""Version 1 lacks only the curves."""
MAX_CLOCK_PPM = 50_000
_HEADING = "# Written by `flowblocks calibrate`. Delays are in seconds, and corners in Hz.\n"
_CURVES = ("response", "loop")
_MAINS_HZ = 50.0


class ChannelCalibration(Record):
    """One input. What is left out is not corrected."""

    gain: float | None = param(
        None, "What one unit of the source stands for; negative to invert.", min=-1e12, max=1e12
    )
    unit: str | None = param(None, "The unit after the gain, such as V or A.")
    gain_frequency: float | None = param(
        None, "Where the gain holds; by default far above the corner.", unit="Hz", min=1, max=1e6
    )
    delay: float | None = param(
        None, "How late the signal shows in this channel.", unit="s", min=-0.01, max=0.01
    )
    corner: float | None = param(
        None, "Of the coupling high-pass; 0 for an input that passes DC.", unit="Hz", min=0, max=200
    )
    offset: float | None = param(
        None, "What the source reads for no signal; taken off before the gain.", min=-1e12, max=1e12
    )
    gain_uncertainty: float | None = param(None, "Noted where it is large.", min=0)
    delay_uncertainty: float | None = param(None, "Noted where it is large.", min=0)
    corner_uncertainty: float | None = param(None, "Noted where it is large.", min=0)
    offset_uncertainty: float | None = param(None, "Noted where it is large.", min=0)

    @field_validator("gain")
    @classmethod
    def _not_zero(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise ValueError("cannot be 0; leave it out for an input whose gain is unknown")
        return gain


class Correction(NamedTuple):
    """What to do about one channel."""

    factor: float
    responses: tuple[Response, ...]
    """What is still in the samples after that."""


Rows = tuple[tuple[float, float, float], ...]
"""Hz, dB and degrees."""


class FrontEndCalibration(Record):
    """One front end."""

    device: str | None = param(None, "What was calibrated, as a reminder.")
    sample_rate: float | None = param(
        None, "The nominal rate for which the clock error and delays hold.", unit="Hz", above=0
    )
    clock_ppm: float | None = param(
        None, "How fast the sample clock runs.", unit="ppm", min=-MAX_CLOCK_PPM, max=MAX_CLOCK_PPM
    )
    clock_ppm_uncertainty: float | None = param(None, "Noted where it is large.", min=0)
    channels: dict[str, ChannelCalibration] = param({}, "Each input under its channel's name.")
    response: dict[str, Rows] = param({}, "Each input's curve, in place of its corner.")
    loop: dict[str, Rows] = param({}, "Curves of output and input together, for audio_loop.")
    loop_timed_by: str | None = param(None, "The input whose delay those leave out.")

    @field_validator("loop_timed_by")
    @classmethod
    def _an_input(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"ch[0-9]{1,3}", name):
            raise ValueError("must be a sound card's input, such as ch0")
        return name

    @field_validator(*_CURVES)
    @classmethod
    def _sound_curves(cls, curves: dict[str, Rows]) -> dict[str, Rows]:
        for name, rows in curves.items():
            hertz = [0.0, *(row[0] for row in rows)]
            rising = all(low < high < 1e9 for low, high in pairwise(hertz))
            if (
                len(rows) < 2
                or not rising
                or not all(abs(r[1]) < 200 and abs(r[2]) < 1e6 for r in rows)
            ):
                raise ValueError(
                    f"of '{name}' must be two rows or more of [Hz, dB, degrees], with frequencies "
                    "that rise from above 0, and within 200 dB"
                )
        return curves

    def correction(self, name: str) -> Correction:
        """For an input. A `gain` sets the size at its own frequency, and a curve only the shape."""
        known = self.channel(name)
        delay = (ChannelDelay(known.delay),) if known.delay else ()
        if name in self.response:
            curve, size = measured(self.response[name], known.gain_frequency or _MAINS_HZ)
            return Correction(known.gain or 1 / size, (curve, *delay))
        coupling = (
            [Coupling(known.corner, known.gain_frequency or math.inf)] if known.corner else []
        )
        return Correction(known.gain or 1.0, (*coupling, *delay))

    def loop_correction(self, name: str) -> Correction:
        """For what the card has played to itself."""
        if name not in self.loop:
            return Correction(1.0, ())
        curve, size = measured(self.loop[name], _MAINS_HZ)
        return Correction(1 / size, (curve,))

    def channel(self, name: str) -> ChannelCalibration:
        """Empty for one that is not in the file."""
        return self.channels.get(name) or ChannelCalibration()

    def with_channel(self, name: str, **changes: Any) -> Self:
        """A copy with some of one channel's values replaced."""
        changed = validate(ChannelCalibration, self.channel(name).model_dump() | changes)
        return self.model_copy(update={"channels": self.channels | {name: changed}})

    def by_labels(self, stream: Stream) -> Self:
        """A copy in which what is filed under a column's name, such as ch1, is under its label."""
        columns = stream.column_names if isinstance(stream, DeviceStream) else {}
        labels = {column: label for label, column in columns.items() if label not in self.channels}
        moved = {labels.get(name, name): each for name, each in self.channels.items()}
        curves = {labels.get(name, name): rows for name, rows in self.response.items()}
        return self.model_copy(update={"channels": moved, "response": curves})

    @property
    def speed(self) -> float:
        """The true sample rate over the nominal one."""
        return 1 + (self.clock_ppm or 0) * 1e-6

    def require_loop(self, sample_rate: float, timed_by: str) -> None:
        """Refuse a loop that the curves do not describe."""
        if not self.loop:
            raise FlowError(
                "the calibration has no loop's curve; run `flowblocks calibrate response`"
            )
        self.require_rate(sample_rate)
        if timed_by != (self.loop_timed_by or "ch0"):
            raise FlowError(
                f"the loop was calibrated with the delay of {self.loop_timed_by or 'ch0'} taken "
                f"out, not that of {timed_by}; set timed_by to that input, or calibrate again"
            )

    def require_rate(self, nominal: float) -> None:
        """Refuse a source whose rate is not the one that was calibrated."""
        if self.sample_rate and not math.isclose(self.sample_rate, nominal, rel_tol=1e-8):
            raise FlowError(
                f"the calibration holds for {self.sample_rate:.9g} samples/s, but the source gives "
                f"{nominal:.9g}; set the source to that rate and put nothing before the "
                "calibration, or calibrate into a new file"
            )


def load(path: Path) -> FrontEndCalibration:
    """Read a file, or raise a `FlowError` with the line that is wrong."""
    data, lines = plain_yaml.parse(quoted(read_text(path)), path)

    def checked(model: Any, settings: Any, *place: str) -> Any:
        try:
            if not isinstance(settings, dict | None):
                raise FlowError(f"'{place[-1]}' must hold settings, as in {{gain: 810, unit: V}}")
            return validate(model, settings or {})
        except FlowError as error:
            line = lines.get((*place, error.parameter)) or lines.get(place)
            error.file, error.line = path, line
            raise

    if not isinstance(data, dict) or "blocks" in data:
        raise FlowError("is not a calibration; make one with `flowblocks calibrate`", file=path)
    try:
        if str(version := data.pop("version", None)) not in ("1", "1.0"):
            require_version(version, VERSION, "calibration")
    except FlowError as error:
        error.file, error.line = path, lines.get(("version",), 1)
        raise
    channels = data.get("channels") or {}
    if not isinstance(channels, dict):
        problem = "'channels' must hold lines such as 'ch0: {gain: 810, unit: V}'"
        raise FlowError(problem, file=path, line=lines["channels",])
    data["channels"] = {
        name: checked(ChannelCalibration, settings, "channels", name)
        for name, settings in channels.items()
    }
    calibration: FrontEndCalibration = checked(FrontEndCalibration, data)
    return calibration


def load_or_new(path: Path) -> FrontEndCalibration:
    """An empty calibration if there is no such file yet."""
    return load(path) if path.exists() and path.stat().st_size else FrontEndCalibration()


def save(calibration: FrontEndCalibration, path: Path) -> None:
    """Write the file whole or not at all, keeping the comments of the one that is there."""
    held = calibration.model_dump(mode="json", exclude_none=True)
    data: dict[str, Any] = {"version": VERSION} | held
    tables = {
        key: rows for key in ("channels", *_CURVES) if (rows := data.pop(key)) or key == "channels"
    }
    lines = [f"{key}: {plain_yaml.inline(value)}" for key, value in data.items()]
    for key, rows in tables.items():
        lines.append(f"{key}:" if rows else f"{key}: {{}}")
        lines += [f"  {plain_yaml.inline(k)}: {plain_yaml.inline(v)}" for k, v in rows.items()]
    text = _HEADING + "\n".join(lines) + "\n"
    if path.is_file() and (before := read_text(path)).strip():
        with suppress(FlowError):
            text = _edited(quoted(before), data | tables)
    write_whole(path, text)


def _edited(text: str, data: dict[str, Any]) -> str:
    from flowblocks.flow.round_trip import rewritten  # Only saving needs ruamel.yaml.

    def replace(held: Any) -> None:
        if not isinstance(held, dict):
            raise FlowError("is not a calibration")
        held.clear()
        held.update(data)

    return rewritten(text, replace)
