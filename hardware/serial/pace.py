"""How a board really samples: how fast, whether it pauses, and whether the link can carry it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.continuity import Seams, distance_from_mains, lines_in_turn

from ..timing.arrivals import ArrivalFit
from .ascii import AsciiLines
from .link import PAUSE_SECONDS
from .protocol import length_of
from .receiver import BoardReceiver
from .stamps import SketchClock

MEASURING_SECONDS = 3.0
_JUDGED_SAMPLES = 16384
_MOSTLY_SILENT = 0.3
"""Of the time. A sketch that is silent for less cannot be sampling while it is."""
_NEAR_MAINS = 0.01
_BITS_PER_BYTE = 10
_USUAL_BAUDS = (115200, 230400, 500000, 1000000, 2000000)


class BoardPace(NamedTuple):
    """What is known of a board's sampling when the run begins."""

    rate: float
    """Of the stream."""
    true_rate: float
    """At which the samples seem to be taken."""
    is_guess: bool = False
    """Nobody has stated the rate."""
    is_measurable: bool = True
    """Samples come as fast as they are taken."""
    is_doubtful: bool = False
    """They do not, and the signal belies the stated rate."""
    stamps: SketchClock | None = None
    seams: Seams | None = None
    may_alternate: bool = False
    usual_pause: float = 0.0
    """Seconds of silence that are no cause for alarm."""


def pace_of_sketch(
    receiver: BoardReceiver,
    stated: float | None,
    use_times: bool,
    notify: Callable[[str], None],
    cancelled: Callable[[], bool],
) -> BoardPace:
    """Listen to a sketch's lines, which tell nothing of their timing."""
    receiver.await_seconds(MEASURING_SECONDS, cancelled)
    stated, may_alternate = _part_channels(receiver, stated, notify)
    values, mean = receiver.early_values()[-_JUDGED_SAMPLES:], _arrival_rate(receiver)
    heard = [batch.arrival for batch in receiver.early]
    silences = [each.silence for each in heard[1:] if each.silence >= PAUSE_SECONDS]
    pause = max(silences, default=0.0)
    if use_times and (stamps := SketchClock.find(values, mean, stated)):
        notify(
            f"column {stamps.column} is the board's time, by which it makes "
            f"{stamps.loop_rate:.1f} samples/s; the other columns are timed by it"
        )
        rate = stamps.rate
        return BoardPace(rate, rate, stamps=stamps, may_alternate=may_alternate, usual_pause=pause)
    is_bursty = sum(silences) > _MOSTLY_SILENT * (heard[-1].time - heard[0].time)
    seams = Seams.learnt(values)
    between = mean if is_bursty else _arrival_rate(receiver, between_pauses=True)
    if (seams and (is_bursty or seams.count > 1.5 * len(silences) + 1)) or (
        stated and _bears_out(values, stated, between)
    ):
        return _on_trust(values, stated, mean, seams, notify)._replace(usual_pause=pause)
    if stated is None:
        notify(
            f"measured {between:.1f} samples/s by the computer's clock; reports are flagged until "
            "that is known to 5 mHz"
        )
    elif between < 0.99 * stated:  # Faster lines are on native USB, which ignores the baud rate.
        assert receiver.protocol.layout
        require_baud(receiver.baud, stated, receiver.protocol.layout.bytes_per_sample)
    rate = stated or float(round(between))
    return BoardPace(
        rate, between, stated is None, seams=seams, may_alternate=may_alternate, usual_pause=pause
    )


def _part_channels(
    receiver: BoardReceiver, stated: float | None, notify: Callable[[str], None]
) -> tuple[float | None, bool]:
    """Read the lines again if channels take turns on them. Gives the stated rate of one channel,
    and whether they may yet turn out to."""
    lines, rate = receiver.protocol, _arrival_rate(receiver)
    assert isinstance(lines, AsciiLines)
    if lines.lines_per_sample:
        return stated, False
    count = lines_in_turn(receiver.early_values()[-_JUDGED_SAMPLES:], max(rate, stated or 0))
    if count == 1 or not receiver.reread(lines.in_turns_of(count)):
        return stated, True
    notify(
        f"{count} lines in turn carry different signals, so they are read as one sample; "
        "if they are not, set lines_per_sample: 1"
    )
    is_of_lines = stated and stated > rate / math.sqrt(count)
    return (stated / count if stated and is_of_lines else stated), False


def _arrival_rate(receiver: BoardReceiver, between_pauses: bool = False) -> float:
    arrivals, count = ArrivalFit(), 0
    for pieces, arrival in receiver.early:
        if between_pauses and arrival.silence >= PAUSE_SECONDS:
            arrivals.interrupt()
        if pieces:
            arrivals.add(count := count + length_of(pieces), arrival.time)
    if fit := arrivals.rate():
        return fit.value
    if between_pauses:
        return _arrival_rate(receiver)
    return count / max(arrivals.seconds, MEASURING_SECONDS)


def _bears_out(values: Floats, stated: float, measured: float) -> bool:
    """Whether the signal is mains at the stated rate, and would not be at the one measured.

    Then the sketch pauses for whole cycles, which leave no seam.
    """
    distance = distance_from_mains(values, stated)
    if distance is None or distance > _NEAR_MAINS or abs(measured / stated - 1) < 3 * _NEAR_MAINS:
        return False
    return (distance_from_mains(values, measured) or 0) > 2 * _NEAR_MAINS


def _on_trust(
    values: Floats,
    stated: float | None,
    mean: float,
    seams: Seams | None,
    notify: Callable[[str], None],
) -> BoardPace:
    """For a sketch whose lines do not come at the pace at which it samples."""
    if stated is None:
        raise FlowError(
            "the sketch pauses between bursts of samples, so its rate cannot be measured; "
            "give the rate within a burst, or print micros() before each sample",
            parameter="sample_rate",
        )
    distance = distance_from_mains(values, stated) or 0
    is_doubtful = distance > 2 * _NEAR_MAINS
    notify(
        f"{mean:.0f} samples come a second, in bursts; within one they are taken to be "
        f"{stated:g} a second, which cannot be checked unless the sketch prints micros() too"
        + ". The signal is then no mains, so reports are flagged"
        * is_doubtful
    )
    return BoardPace(stated, stated, is_measurable=False, is_doubtful=is_doubtful, seams=seams)


def baud_needed(rate: float, bytes_per_sample: float) -> int:
    """With a start and a stop bit to each byte."""
    return math.ceil(rate * bytes_per_sample * _BITS_PER_BYTE)


def require_baud(baud: int, rate: float, bytes_per_sample: float) -> None:
    """Refuse a link that cannot carry the samples."""
    needed = baud_needed(rate, bytes_per_sample)
    if needed > baud:
        enough = next((usual for usual in _USUAL_BAUDS if usual >= 1.25 * needed), needed)
        raise FlowError(
            f"{baud} baud is too slow for {rate:g} samples/s of {bytes_per_sample:.3g} bytes, "
            f"which need at least {needed}; use {enough} here and in the sketch, or sample slower",
            parameter="baud",
        )
