"""What a report is made from: our own logs, read back by pyarrow, or a recording's voltages."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from flowblocks.analysis.planner import Analysis, add_dips, analysis_graph, waveform_block
from flowblocks.analysis.report.campaign import TEXT_COLUMNS, LogRows, MeasurementCampaign, is_used
from flowblocks.blocks.power.voltage_events import VoltageEvents
from flowblocks.blocks.sources.file_source import FileSource
from flowblocks.core.channels import phase_systems, supply_voltages
from flowblocks.core.chunks import Events, Phasors, Readings
from flowblocks.core.columns import Columns, columns, event_columns
from flowblocks.core.errors import FlowError
from flowblocks.core.run import Run
from flowblocks.core.streams import Stream
from flowblocks.core.text import find_encoding, unpadded
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.power.en50160 import THD_ORDERS
from flowblocks.formats.table import cells
from flowblocks.formats.table.dialect import Dialect

_BLOCK_CHARACTERS, _BLOCK_CELLS, _HEAD_BYTES = 1 << 22, 1 << 19, 1 << 12
_HEADING = re.compile(r'"?time"?([,;\t])"?utc"?\1"?channel"?\1.*\n')
_LAST_WORDS = re.compile(r'[,;\t]"?(ok|true|false)"?([,;\t][^,;\t]*)?\Z|\}\Z', re.IGNORECASE)
"""What shows a row to be whole though no line end follows it."""
_JSON = (".jsonl", ".ndjson")
_REPORTS_A_SECOND = 10
_LEAST_SECONDS_FOR_HARMONICS = 0.3


def is_log(path: Path) -> bool:
    """Whether one of our log sinks wrote the file."""
    if path.suffix.lower() in (*_JSON, ".parquet"):
        return True
    with _opened(path) as file:
        return bool(_HEADING.match(unpadded(file.read(40)) + "\n"))


def read_log(path: Path, campaign: MeasurementCampaign, warn: Callable[[str], None]) -> None:
    """Add its rows, but for those that a power failure has torn."""
    suffix = path.suffix.lower()
    broken: list[int] = []
    reader = _json_lines if suffix in _JSON else _csv
    try:
        for rows in _parquet(path) if suffix == ".parquet" else reader(path, broken):
            campaign.add(rows)
    except FlowError as error:
        error.file = error.file or path
        raise
    except (ValueError, pa.ArrowException, csv.Error) as error:
        raise FlowError(f"is no log that flowblocks wrote ({error!s:.100})", file=path) from None
    if broken:
        warn(f"broken rows are left out ({len(broken)} in all), first at line {min(broken)}")


def _opened(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = find_encoding(file.read(_HEAD_BYTES))
    return path.open(encoding=encoding, errors="replace")


def _blocks(path: Path, broken: list[int]) -> Iterator[tuple[int, str]]:
    """Whole lines, with the number of the first. A last one that may be torn is `broken`."""
    line = 1
    with _opened(path) as file:
        while text := file.read(_BLOCK_CHARACTERS):
            # A power failure can leave zeros where rows were to be.
            text = unpadded(text + file.readline(_BLOCK_CHARACTERS)).replace("\0", "")
            whole, end, rest = text.rpartition("\n")
            text, count = whole + end, text.count("\n")
            if _LAST_WORDS.search(rest.rstrip()) or _HEADING.match(f"{rest}\n"):
                text += f"{rest}\n"
            elif rest.strip():
                broken.append(line + count)
            yield line, text
            line += count


def _csv(path: Path, broken: list[int]) -> Iterator[LogRows]:
    names: list[str] = []
    dialect = Dialect(",")
    for line, block in _blocks(path, broken):
        for text in re.split(r'(?<=\n)(?="?time"?[,;\t])', block) if _has_later(block) else [block]:
            if heading := _HEADING.match(text):
                # A spreadsheet that parts cells otherwise writes decimal commas.
                dialect = Dialect(heading[1], "." if heading[1] == "," else ",")
                names = next(csv.reader([heading[0]], delimiter=heading[1]))
                _require_columns(names)
                yield {name: np.empty(0) for name in names}
            body, line = (text[heading.end() :], line + 1) if heading else (text, line)
            if body.strip():
                yield _csv_rows(body, line, names, dialect, broken)
            line += body.count("\n")


def _has_later(block: str) -> bool:
    """Whether it has a heading below its top, as logs that were joined have."""
    return "\ntime" in block or '\n"time' in block


def _csv_rows(
    text: str, line: int, names: Sequence[str], dialect: Dialect, broken: list[int]
) -> LogRows:
    split = cells.split_lines(text, dialect, lambda number: is_used(names[number]), len(names))
    if not split.regular.all():
        lines = text.split("\n")
        broken += [line + n for n in np.flatnonzero(~split.regular).tolist() if lines[n].strip()]
    columns = {names[number]: column for number, column in split.columns.items()}
    if not columns:
        return {"time": np.empty(0)}
    return _converted(columns, line + np.flatnonzero(split.regular), dialect)


def _json_lines(path: Path, broken: list[int]) -> Iterator[LogRows]:
    from pyarrow import json as arrow_json

    def read(text: str) -> Any:
        options = arrow_json.ReadOptions(use_threads=False, block_size=4 * len(text) + 1)
        return arrow_json.read_json(io.BytesIO(text.encode(errors="replace")), options)

    for line, text in _blocks(path, broken):
        if not text.strip():
            continue
        try:
            table = read(text)
        except pa.ArrowInvalid:
            lines = text.split("\n")
            torn = {n for n, each in enumerate(lines) if each.strip() and not _is_object(each)}
            broken += [line + n for n in torn]
            table = read("\n".join(each for n, each in enumerate(lines) if n not in torn))
        _require_columns(table.schema.names)
        used = filter(is_used, table.schema.names)
        yield _converted({name: table[name].combine_chunks() for name in used})


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _parquet(path: Path) -> Iterator[LogRows]:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        _require_columns(file.schema_arrow.names)
        names = list(filter(is_used, file.schema_arrow.names))
        yield {name: np.empty(0) for name in names}
        for batch in file.iter_batches(_BLOCK_CELLS // len(names), columns=names):
            yield _converted({name: batch[name] for name in names})


def _require_columns(names: Sequence[str]) -> None:
    needed = {"time", "utc", "channel", *("kind", "duration") * ("extreme" in names)}
    if missing := needed - set(names):
        raise FlowError(f"is no log that flowblocks wrote: it has no column '{min(missing)}'")


def _converted(
    columns: Mapping[str, Any], lines: Ints | None = None, dialect: Dialect | None = None
) -> LogRows:
    """CSV gives every column as text, and with it the `lines` of the rows and its `dialect`."""
    rows = {}
    for name, column in columns.items():
        if name in TEXT_COLUMNS:
            rows[name] = _texts(column, "" if dialect else None)
            continue
        if name == "utc":
            rows[name] = _seconds(column)
        else:
            rows[name] = cells.numbers(column, dialect) if dialect else _floats(column)
        if lines is not None and (unread := np.isnan(rows[name]) & cells.filled(column)).any():
            row = int(unread.argmax())
            problem = f"{column[row].as_py()!r:.40} is no value for '{name}'"
            raise FlowError(f"{problem}; mend or remove this row", line=int(lines[row]))
    return rows


def _texts(column: Any, missing: str | None) -> NDArray[Any]:
    encoded = column.cast(pa.string()).dictionary_encode(null_encoding="encode")
    # An apostrophe kept a spreadsheet from running the text.
    distinct = [
        missing if text is None else re.sub(r"^'(?=\s*[-=+@])", "", text)
        for text in encoded.dictionary.to_pylist()
    ]
    return np.array(distinct, object)[np.from_dlpack(encoded.indices).astype(np.intp)]


def _floats(column: Any) -> Floats:
    return cells.floats(column.cast(pa.float64(), safe=False))


def _seconds(column: Any) -> Floats:
    """Since 1970, of times in UTC."""
    if pa.types.is_string(column.type):
        column = pc.ascii_rtrim(column, "Z ")
    try:
        return _floats(column.cast(pa.timestamp("us")).cast(pa.int64())) / 1e6
    except pa.ArrowInvalid:
        if len(column) == 1:
            return np.array([np.nan])
        half = len(column) // 2
        first = _seconds(column[:half])
        unread = (np.isnan(first) & cells.filled(column[:half])).any()  # One is enough to name.
        rest = np.full(len(column) - half, np.nan) if unread else _seconds(column[half:])
        return np.append(first, rest)


def recording_run(
    path: Path,
    how: Analysis,
    campaign: MeasurementCampaign,
    notify: Callable[[str], None],
) -> Run:
    """A run that fills the campaign."""
    graph = analysis_graph(path, how, notify)
    source = cast(FileSource, graph.block("recording"))
    stream = source.configure()
    names = list(how.channels or [stream.names[number] for number in supply_voltages(stream)])
    if not names:
        raise FlowError("no channel is a voltage; name those to use with --channel", file=path)
    graph.set("recording", "channels", names)
    graph.set("estimator", "reporting_rate", _REPORTS_A_SECOND)
    if how.scale:
        graph.set("scale", "unit", "V")
    else:
        campaign.counts = _counts(source)
    add_dips(graph, None if campaign.counts else how.declared_voltage)
    graph.set("dips", "channels", names)
    nominal, samples = stream.nominal, waveform_block(graph)
    graph.add("flicker", "flicker", channels=names)
    graph.connect(samples, "flicker")
    orders = min(THD_ORDERS, int(stream.sample_rate / nominal / 2) - 1)
    if orders >= 2 and (stream.duration or 0) > _LEAST_SECONDS_FOR_HARMONICS:
        graph.add("distortion", "distortion", orders=orders, dc="remove")
        graph.connect(samples, "distortion")
    chosen = source.configure()
    if phases := [
        chosen.names[n] for each in phase_systems(chosen) if len(each) == 3 for n in each
    ]:
        graph.add("unbalance", "unbalance", phases=phases)
        graph.connect("estimator", "unbalance")
    run = Run(graph, realtime=False, on_notice=lambda _, text: notify(text))
    for name in [name for name in graph.blocks if name not in ("recording", "scale")]:
        run.tap(name, partial(_keep, campaign))
    run.tap("dips", partial(_keep_events, campaign, cast(VoltageEvents, graph.block("dips"))))
    return run


def _counts(source: FileSource) -> set[str]:
    """The channels with no unit that begin with whole numbers, as a converter gives them."""
    recording, chosen = source.recording(), source.configure().names
    bare = {n: c.name for n, c in enumerate(recording.channels) if c.name in chosen and not c.unit}
    if not bare:
        return set()
    values = np.nan_to_num(next(recording.read(0)).values)
    return {name for n, name in bare.items() if values[:, n].any() and not (values[:, n] % 1).any()}


def _keep(campaign: MeasurementCampaign, stream: Stream, reports: Phasors | Readings) -> None:
    table = {name: values for name, values in columns(stream, reports).items() if is_used(name)}
    table.pop("magnitude" if isinstance(reports, Phasors) else "frequency", None)
    if isinstance(reports, Events):
        campaign.channels |= {channel.name: channel for channel in stream.channels}
        table["unit"] = np.tile(np.array([c.unit for c in stream.channels], object), len(reports))
    campaign.add(_in_seconds(table, reports), 1 / stream.framed.reporting_rate)


def _keep_events(
    campaign: MeasurementCampaign, block: VoltageEvents, _: Stream, reports: Events
) -> None:
    campaign.references = block.references()
    campaign.add(_in_seconds(event_columns(reports.events, reports.utc_ns), reports))


def _in_seconds(table: Columns, reports: Phasors | Readings) -> Columns:
    zero = np.nan if reports.utc_ns is None else reports.utc_ns / 1e9
    return table | {"utc": zero + table["time"]}
