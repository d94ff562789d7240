"""The numbers at the cursors: read-outs, both cursors with their difference, and sequences."""

import math
from collections.abc import Sequence

import numpy as np

from flowblocks.core.status import UNMEASURED, Status
from flowblocks.dsp.power.wiring import rotations, sequences

from ...plot.table import Cell, Table
from ...theme import theme
from ...wording import angle_heading, number, plus_minus, status_words
from ..footer import in_own_terms
from ..model import tracks
from ..model.groups import Group
from ..model.instant import Instant
from ..selection import CURSORS, Selection

_NO_CHANNELS = "Tick a channel."
_LONGEST_NAME = 30
_SEQUENCES = "positive", "negative", "zero"
_SYMBOLS = {"V": "V", "A": "I"}


def moment(selection: Selection, instant: Instant) -> str:
    """Which instant the active cursor's views describe."""
    time = selection.time_base.moment(instant.sample / selection.record.rate)
    return f"{CURSORS[selection.active]} at {time}"


def no_phasors(selection: Selection, instant: Instant) -> str:
    """Why an instant has none."""
    if not selection.waveforms:
        return in_own_terms(selection.record.unmeasurable) or "Tick a voltage or a current."
    if not instant.measured:
        return "Measuring…"
    flags = [int(report["status"][0]) for report in instant.reports.values()]
    if not flags:
        return "The cursor is too near an end of the record for a phasor."
    return f"No phasor here: {status_words(int(np.bitwise_or.reduce(flags)))}."


def angle_at(selection: Selection, instant: Instant, report: np.ndarray) -> tracks.Measured:
    """From the reference channel."""
    reference = selection.reference
    return tracks.angle(report, None if reference is None else instant.report(reference))


def fill_readouts(table: Table, selection: Selection, instant: Instant) -> None:
    colours, rows = theme(), []
    for channel in selection.channels:
        report, unit = instant.report(channel), selection.record.channels[channel].unit
        status, angle = int(report["status"][0]), angle_at(selection, instant, report)
        ink = colours.warning if status and channel in instant.reports else colours.text
        row = [
            _name(selection, channel),
            (number(instant.values[channel], "z#.5g", unit), colours.text),
        ]
        spread = math.nan if channel == selection.reference else angle.uncertainty[0]
        for value, uncertainty, spec, symbol, colour in (
            (tracks.rms(report).value[0], report["phasor_uncertainty"][0], "#.5g", unit, ink),
            (angle.value[0], spread, "+z.2f", "°", _ink(angle)),
            (report["frequency"][0], report["frequency_uncertainty"][0], ".4f", "Hz", ink),
            (report["rocof"][0], report["rocof_uncertainty"][0], "+z.2f", "Hz/s", ink),
        ):
            stated = plus_minus(float(uncertainty)) if math.isfinite(value) else ""
            row += [(number(value, spec, symbol), colour), (stated, colours.dim)]
        if channel in instant.reports:
            row.append((status_words(status), colours.warning if status else colours.good))
        else:
            awaited = channel in selection.waveforms and not instant.measured
            row.append(("measuring…" if awaited else "no phasor", colours.dim))
        rows.append(row)
    measured = "Phasor RMS", angle_heading(selection.reference_name), "Frequency", "ROCOF"
    heading = [
        moment(selection, instant),
        "Sample",
        *(h for m in measured for h in (m, "±")),
        "Status",
    ]
    _fill(table, heading, rows, _NO_CHANNELS)


def fill_differences(table: Table, selection: Selection, both: Sequence[Instant]) -> None:
    rows = []
    for channel in selection.channels:
        unit, reports = selection.record.channels[channel].unit, [i.report(channel) for i in both]
        values = [np.array([instant.values[channel]]) for instant in both]
        samples = [tracks.Measured(value, 0 * value, value == value) for value in values]
        angles = [angle_at(selection, *each) for each in zip(both, reports, strict=True)]
        row = [_name(selection, channel)]
        for (a, b), spec, symbol in (
            (samples, "z#.5g", unit),
            (map(tracks.rms, reports), "z#.5g", unit),
            (angles, "z.2f", "°"),
            (map(tracks.frequency, reports), "z.3f", ""),
        ):
            change = b.value[0] - a.value[0]
            change = (change + 180) % 360 - 180 if a is angles[0] else change
            row += [(number(each.value[0], spec, symbol), _ink(each)) for each in (a, b)]
            row.append((number(change, f"+{spec}".replace("5g", "4g"), symbol), _ink(a, b)))
        rows.append(row)
    times = (selection.time_base.text(each.sample / selection.record.rate) for each in both)
    quantities = "Sample", "RMS", "Angle", "Hz"
    heading = [text for name in quantities for text in (f"{name} A", f"{name} B", "B − A")]
    _fill(table, ["A {}, B {}".format(*times), *heading], rows, _NO_CHANNELS)


def fill_sequences(table: Table, selection: Selection, instant: Instant) -> None:
    record, colours, rows = selection.record, theme(), []
    groups = dict.fromkeys(record.group_of[channel] for channel in selection.waveforms)
    whole = [g for g in groups if g.three_phase and set(g.phases) <= set(selection.channels)]
    for group in whole:
        phases = np.concatenate([instant.report(channel) for channel in group.phases])
        dead = phases["status"] & UNMEASURED.value == Status.NO_SIGNAL.value
        if not dead.all():  # A lost phase counts as 0, as in the block `sequence`.
            phases["phasor"][dead], phases["status"][dead] = 0, Status.POOR_FIT.value
        if (phases["status"] & UNMEASURED.value).any():
            continue
        parts = tracks.blank_reports(3)
        backwards = _turns_backwards(record.voltage_of(group), group, instant)
        parts["phasor"] = sequences(phases["phasor"][[0, 2, 1] if backwards else [0, 1, 2]])
        parts["phasor_uncertainty"] = np.linalg.norm(phases["phasor_uncertainty"]) / 3
        parts["status"] = np.bitwise_or.reduce(phases["status"])
        sizes, angles = tracks.rms(parts), angle_at(selection, instant, parts)
        symbol = _SYMBOLS.get(group.kind) if [g.kind for g in whole].count(group.kind) == 1 else ""
        for n, name in enumerate(_SEQUENCES):
            share = 100 * sizes.value[n] / (sizes.value[0] or math.nan) if n else math.nan
            rows.append(
                [
                    (f"{symbol or group.name} {name}", colours.text),
                    (number(sizes.value[n], "#.4g", group.unit), _ink(sizes)),
                    (number(angles.value[n], "+z.1f", "°"), _ink(angles)),
                    (number(share, ".1f") if n else "", _ink(sizes)),
                ]
            )
        if backwards:
            rows.append(
                [
                    (f"{symbol or group.name} turns", colours.text),
                    ("a, c, b", colours.text),
                    *[("", colours.text)] * 2,
                ]
            )
    absent = no_phasors(selection, instant) if whole else "Tick three phases of one group."
    _fill(table, ["", "RMS", "Angle", "% of +"], rows, absent)


def _turns_backwards(voltage: Group | None, group: Group, instant: Instant) -> bool:
    """As the voltages do, or where they show nothing, as the group itself does."""
    for each in (voltage, group):
        if each and each.three_phase:
            phases = np.concatenate([instant.report(channel) for channel in each.phases])
            if rotation := rotations(sequences(phases["phasor"])):
                return bool(rotation < 0)
    return False


def _ink(*quantities: tracks.Measured) -> str:
    """Amber for a number that rests on a flagged report."""
    flagged = any(not q.good[0] and math.isfinite(q.value[0]) for q in quantities)
    return theme().warning if flagged else theme().text


def _name(selection: Selection, channel: int) -> Cell:
    return selection.record.channels[channel].name, theme().trace(selection.colours[channel])


def _fill(table: Table, heading: list[str], rows: list[list[Cell]], absent: str) -> None:
    table.fill(heading if rows else [], rows, "" if rows else absent)
    table.fit_columns(widest_first=table.fontMetrics().horizontalAdvance("0" * _LONGEST_NAME))
