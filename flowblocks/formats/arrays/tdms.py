"""National Instruments' TDMS, through npTDMS, which applies the file's own scaling."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowblocks.core.errors import FlowError
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.arrays.columns import ArrayColumns, columns_recording
from flowblocks.formats.arrays.tdms_segments import StatedTime, stated_times
from flowblocks.formats.clipping import blank_over_range
from flowblocks.formats.dates import believable
from flowblocks.formats.quantities import plain_unit, seconds_in
from flowblocks.formats.recording import (
    MAX_CHANNELS,
    ReadOptions,
    Recording,
    chunk_rows,
    is_within,
)


class _Clock(NamedTuple):
    """Channels that share one were recorded together."""

    rate: float | None
    start_ns: int | None
    place: tuple[str, int] | float
    """The offset in seconds; or, where there is no rate, the group and the length."""
    segments: tuple[tuple[int, float], ...] = ()
    """Samples for which a time is stated, with that in seconds since the first."""
    change: int | None = None
    """The sample from which another rate is stated."""


def open_file(path: Path, options: ReadOptions) -> Recording:
    """Of several clocks, the one with the most samples is read, or that of the wanted channels."""
    with _opened(path) as file:
        groups = file.groups()
        held = [c for g in groups for c in g.channels() if len(c) > 1 and c.dtype.kind in "iufM"]
        if not 0 < len(held) <= MAX_CHANNELS:
            raise FlowError(f"has {len(held)} channels of numbers, not 1 to {MAX_CHANNELS}")
        plain = len({channel.name for channel in held}) == len(held)
        named = {c.name if plain else f"{c.group_name}.{c.name}": c for c in held}
        clocks: dict[_Clock, list[str]] = defaultdict(list)
        stated = stated_times(path)
        for name, channel in named.items():
            clocks[_clock(channel, stated[channel.path])].append(name)
        clock = max(
            clocks,
            key=lambda key: (
                any(is_within(name, each) for name in clocks[key] for each in options.channels),
                sum(len(named[name]) for name in clocks[key]),
            ),
        )
        if clock.change:
            raise FlowError(
                f"its rate changes at sample {clock.change + 1}, where another run was appended; "
                "save each run in a file of its own"
            )
        chosen = [named[name] for name in clocks[clock]]
        origins = [c[0] if c.dtype.kind == "M" else None for c in chosen]
        cut = file.file_status.incomplete_final_segment
    length = max(map(len, chosen))

    def blocks(row: int) -> Iterator[tuple[int, Floats]]:
        step = chunk_rows(len(chosen))
        with _opened(path) as file:
            for first in range(row - row % step, length, step):
                rows = np.full((min(step, length - first), len(chosen)), np.nan)
                for column, channel, origin in zip(rows.T, chosen, origins, strict=True):
                    if first < len(channel):
                        part = file[channel.group_name][channel.name].read_data(first, len(rows))
                        if origin is not None:
                            part = (part - origin) / np.timedelta64(1, "s")
                        column[: len(part)] = part
                yield first, blank_over_range(rows)

    dated = [origin is not None for origin in origins]
    table = ArrayColumns(
        names=clocks[clock],
        fields=["time" if d else c.name for c, d in zip(chosen, dated, strict=True)],
        units=["s" if d else _unit(c) for c, d in zip(chosen, dated, strict=True)],
        length=length,
        blocks=blocks,
        rate=clock.rate,
        utc_ns=_utc_ns(origins[dated.index(True)]) if any(dated) else clock.start_ns,
        left_out=[name for name in named if name not in clocks[clock]],
        doubts=[],
        segments=dict(clock.segments),
    )
    notices = ["the recording is truncated; reading what it holds"] if cut else []
    return columns_recording("TDMS", path, table, options, notices)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        nptdms = import_module("nptdms")
    except ImportError:
        raise FlowError(
            'is a TDMS file, which needs an extra: pip install "flowblocks[tdms]"'
        ) from None
    try:
        # As an open file, or an index that is out of date would be believed.
        with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
            yield file
    except FlowError:
        raise
    except Exception as error:  # The library raises many kinds for a damaged file.
        problem = f"is not a readable TDMS file ({error}); export it again"
        raise FlowError(problem, file=path) from None


def _clock(channel: Any, stated: dict[int, StatedTime]) -> _Clock:
    # LabVIEW writes a step of 1 where it was given none.
    stated = {row: each for row, each in stated.items() if row < len(channel)} or {0: StatedTime()}
    steps = {row: each.wf_increment for row, each in stated.items() if each.wf_increment}
    tick = seconds_in(str(channel.properties.get("wf_xunit_string", ""))) or 1.0
    first = next(iter(steps.values()), float(channel.properties.get("wf_increment", 1)))
    if first * tick == 1 or not 1e-12 <= first * tick <= 1e6:
        return _Clock(None, None, (channel.group_name, len(channel)))
    start_ns = next((each.wf_start_time for each in stated.values() if each.wf_start_time), 0)
    offset = stated[0].wf_start_offset * tick
    segments = {
        row: ((each.wf_start_time or start_ns) - start_ns) / 1e9
        + (each.wf_start_offset * tick - offset)
        for row, each in stated.items()
    }
    return _Clock(
        float(f"{1 / (first * tick):.14g}"),
        believable(start_ns and round(start_ns, -3) + round(offset * 1e9)),
        offset,
        tuple(segments.items()),
        next((row for row, step in steps.items() if abs(step / first - 1) > 1e-6), None),
    )


def _unit(channel: Any) -> str:
    properties = channel.properties
    return plain_unit(
        str(properties.get("unit_string") or properties.get("NI_UnitDescription", ""))
    )


def _utc_ns(moment: object) -> int | None:
    if not isinstance(moment, np.datetime64):
        return None
    return believable(int(moment.astype("M8[us]").astype(np.int64)) * 1000)
