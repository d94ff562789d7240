"""Words the `flowblocks calibrate` command that a source needs."""

from collections.abc import Mapping
from typing import Any

from flowblocks.flow import plain_yaml

_OWN_OPTIONS = ("device", "port", "protocol", "baud", "sample_rate", "channels")
"""The others are given with `--set`."""
_ANOTHER_RATE = 0.01
"""No resonator is so far off: the sketch makes another rate than the flow says."""


def clock_advice(
    settings: Mapping[str, Any], nominal: float, taken: float, true: float, timed: bool
) -> str:
    """For a board whose rate is `true`, where the flow makes `taken` of its `nominal` one.

    `timed` is whether its own stamps time the samples.
    """
    given, first = settings.get("sample_rate"), ""
    if settings["protocol"] == "ascii":  # A calibration holds for one stated rate.
        if not timed and (given is None or abs(true / taken - 1) > _ANOTHER_RATE):
            nominal = round(true)
        if nominal != given:
            settings = {**settings, "sample_rate": nominal}
            first = f"set sample_rate: {nominal:g}, then "
    return (
        f"by the computer's clock about {true:.1f} samples come a second, not {taken:.6g}, "
        f"so 50 Hz reads as {50 * taken / true:.2f} Hz; {first}run "
        f"`{calibration_command('clock', settings)}` and give its file to a calibration block"
    )


def calibration_command(step: str, settings: Mapping[str, Any]) -> str:
    """The command that takes a step on a source with these settings."""
    words = ["flowblocks", "calibrate", step]
    for name, value in settings.items():
        if name not in _OWN_OPTIONS:
            words += ["--set", f"{name}={plain_yaml.inline(value)}"]
        elif value not in (None, ""):
            words += [f"--{name.replace('_', '-')}", str(value).removesuffix(".0")]
    # Double quotes are the kind that every shell knows.
    return " ".join(f'"{word}"' if set(word) & set(" []()") else word for word in words)
