"""Flags, names, times and uncertainties as a person reads them."""

import math
from datetime import UTC, datetime, timedelta

from flowblocks.core.status import status_text

UNCERTAINTY_NOTE = "± one standard uncertainty, without the errors of clock and transducer"
_INITIALS = {"rms", "thd", "thds", "rocof", "tve", "fe", "rfe", "p", "q", "s", "pf", "dc"}
_LONGEST_REFERENCE = 8
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def status_words(status: int) -> str:
    """Such as `ok`, or `short window, poor fit`."""
    return status_text(status).replace("_", " ").replace("|", ", ")


def quantity_words(name: str) -> str:
    """Such as `worst order` or `THD`."""
    return " ".join(word.upper() if word in _INITIALS else word for word in name.split("_"))


def angle_heading(reference: str) -> str:
    """For a column of angles."""
    return f"Angle from {reference}" if len(reference) <= _LONGEST_REFERENCE else "Relative angle"


def plain_words(text: str) -> str:
    """A docstring or message without the backticks that mark its code."""
    return text.replace("`flowblocks blocks`", "the list of blocks").replace("`", "")


def number(value: float, spec: str, unit: str = "") -> str:
    """With its unit; a dash for what was not measured. 130660 V is not written as 1.3066e5 V."""
    if not math.isfinite(value):
        return "—"
    digits = f"{value:{spec}}"
    if "e+" in digits and abs(value) < 1e9:
        digits = f"{float(digits):{'+' * ('+' in spec)}.0f}"
    digits = digits.removesuffix(".").replace("e-0", "e-").replace("e+0", "e")
    return f"{digits}{'' if unit == '°' else ' '}{unit}".rstrip()


def plus_minus(uncertainty: float) -> str:
    """To two significant digits; empty if none is stated."""
    if math.isnan(uncertainty):
        return ""
    if math.isinf(uncertainty):
        return "±∞"
    rounded = float(f"{uncertainty:.2g}")
    if not 1e-4 <= rounded < 1e6:
        return f"±{number(rounded, '.2g')}"
    return f"±{rounded:.{max(0, 1 - math.floor(math.log10(rounded)))}f}"


def record_time(seconds: float, decimals: int = 3) -> str:
    """Since the first sample: `0.240 s`, or from 1000 s on such as `1:02:03.020`."""
    if seconds < 1000:
        return f"{seconds:z.{decimals}f} s"
    minutes, milliseconds = divmod(round(round(seconds, decimals) * 1000), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:0{3 + decimals}.{decimals}f}"


def utc_time(utc_ns: int, seconds: float, decimals: int = 3) -> str:
    """The date and time that many seconds after time zero; empty outside the calendar."""
    try:
        when = _EPOCH + timedelta(milliseconds=round(utc_ns / 1e6 + seconds * 1e3))
    except OverflowError:
        return ""
    return f"{when:%Y-%m-%d %H:%M:%S}.{str(when.microsecond).zfill(6)[:decimals]} UTC"
