"""A COMTRADE record as a recording."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from flowblocks.core.chunks import Samples
from flowblocks.core.circuits import Role
from flowblocks.core.errors import FlowError
from flowblocks.core.streams import Channel, Provenance, StatusChannel
from flowblocks.core.text import decode, find_encoding
from flowblocks.dsp.arrays import Floats
from flowblocks.formats.comtrade.config import ComtradeConfig, find_parts, parse_config
from flowblocks.formats.comtrade.data import AsciiData, BinaryData
from flowblocks.formats.comtrade.timing import Data, record_timeline
from flowblocks.formats.dates import zone_seconds
from flowblocks.formats.quantities import plain_unit
from flowblocks.formats.recording import (
    ChannelDelay,
    ReadOptions,
    RecordingFile,
    no_ratios,
    unique_names,
    with_changes,
)
from flowblocks.formats.scratch import ScratchFolder
from flowblocks.formats.table.rows import TextFile
from flowblocks.formats.timing.grid import SampleGrid


def open_file(path: Path, options: ReadOptions) -> RecordingFile:
    """Read the configuration, then go through the data once for its time stamps."""
    if path.suffix.lower() == ".cff" and (wide := _wide_encoding(path)):
        scratch = ScratchFolder()
        with (copy := scratch.folder / path.name).open("w", encoding="utf-8") as file:
            file.writelines(text for _, text in TextFile(path, wide).blocks())
        return scratch.held_by(open_file(copy, options), (path,))
    parts = find_parts(path)
    if parts is None:
        return _unscaled(path)
    encoding, notices = options.encoding_of(parts.config.rstrip(b"\0\x1a"))
    try:
        config = parse_config(decode(parts.config, encoding), parts.first_line)
    except FlowError as error:
        error.file = parts.config_path
        raise
    if config.zone and zone_seconds(config.zone) is None:
        notices.append(f"the time code {config.zone!r:.20} is not like -5h30, so no UTC is given")
    if config.clock == "F" and config.start_ns is not None:
        notices.append("the recorder says that its clock had failed, so UTC may be far out")
    factors = _factors(config, options.values, notices)
    channels = _channels(config)
    header = RecordingFile(
        format=f"COMTRADE {config.revision}, {config.kind}",
        files=tuple(dict.fromkeys([parts.config_path, parts.data_path or path])),
        sample_rate=max((rate for rate, _ in config.rates), default=None),
        channels=channels,
        utc_ns=config.start_ns,
        nominal=config.nominal,
        notices=tuple(notices),
        details=_details(config, options.values),
        provenance=_provenance(config, channels, options.values),
    )
    if parts.data_path is None:
        return replace(header, lacking=f"its data, '{path.stem}.dat', is missing; put it beside it")
    data: Data
    if config.kind == "ASCII":
        data = AsciiData(parts.data_path, parts.data_offset, config)
    else:
        data = BinaryData(parts.data_path, parts.data_offset, parts.data_bytes, config)
    timeline = record_timeline(data, config, options.sample_rate, notices)
    if timeline is None:
        return header
    gain, offset = np.array([(each.gain, each.offset) for each in config.analogs]).T * factors

    def read(row: int) -> Iterator[Samples]:
        for first, rows in data.read(row):
            yield Samples(start=first, values=rows[:, 2:] * gain + offset)

    @cache
    def status_channels() -> tuple[StatusChannel, ...]:
        return with_changes(config.statuses, data.states(), timeline) if config.statuses else ()

    grid = SampleGrid(
        timeline.waveforms_only(config.nominal), read, len(config.analogs), config.start_ns
    )
    recording = grid.recording(
        header.format, header.files, header.channels, notices, header.details
    )
    provenance = replace(header.provenance, status_channels=status_channels)
    locked = config.clock == "0" and config.start_ns is not None and bool(config.zone)
    return replace(
        recording,
        nominal=config.nominal,
        disciplined=locked and not (options.sample_rate or timeline.notices),
        provenance=provenance,
    )


def _wide_encoding(path: Path) -> str | None:
    """UTF-16 or UTF-32, in which the marks of the sections would not be found."""
    with path.open("rb") as file:
        name = find_encoding(file.read(64))
    return name if name.startswith(("utf-16", "utf-32")) else None


def _unscaled(path: Path) -> RecordingFile:
    """Another record's `.cfg` is never borrowed, since its multipliers would pass for right."""
    with path.open("rb") as file:
        kind = "binary" if b"\0" in file.read(512) else "ASCII"
    return RecordingFile(
        format=f"COMTRADE data, {kind}, with no configuration",
        files=(path,),
        sample_rate=None,
        channels=(),
        lacking=f"COMTRADE data cannot be scaled without '{path.stem}.cfg'; put that beside it "
        "(or, if this is a plain table, rename it to .csv)",
    )


def _channels(config: ComtradeConfig) -> tuple[Channel, ...]:
    names = unique_names(analog.name for analog in config.analogs)
    return tuple(
        Channel(
            name,
            plain_unit(each.unit),
            responses=(ChannelDelay(-each.skew),) if each.skew else (),
            role=Role(phase=each.wiring.phase, circuit=each.wiring.circuit, stated=True),
        )
        for name, each in zip(names, config.analogs, strict=True)
    )


def _provenance(config: ComtradeConfig, channels: tuple[Channel, ...], side: str) -> Provenance:
    wiring = {}
    for channel, analog in zip(channels, config.analogs, strict=True):
        converted = side != "stored" and analog.ratio and analog.wiring.side
        wiring[channel.name] = replace(analog.wiring, side=side) if converted else analog.wiring
    return Provenance(config.station, config.device, config.trigger, wiring)


def _factors(config: ComtradeConfig, side: str, notices: list[str]) -> Floats:
    """From stored values to those of the wanted side of the transformers."""
    factors, unknown = np.ones(len(config.analogs)), []
    for number, analog in enumerate(config.analogs):
        if side in ("stored", analog.wiring.side):
            continue
        if analog.ratio and analog.wiring.side:
            factors[number] = analog.ratio if side == "primary" else 1 / analog.ratio
        else:
            unknown.append(analog.name)
    if len(unknown) == len(factors):
        raise no_ratios(side)
    if unknown:
        notices.append(f"left as stored, for want of a transformer ratio: {', '.join(unknown)}")
    return factors


def _details(config: ComtradeConfig, side: str) -> dict[str, str]:
    sides = sorted({analog.wiring.side for analog in config.analogs} - {""})
    rates = [rate for rate, _ in config.rates]
    skew = max(abs(analog.skew) for analog in config.analogs)
    details = {
        "Station": config.station,
        "Device": config.device,
        "Values": side if side != "stored" else " and ".join(sides),
        "Status channels": str(len(config.statuses) or ""),
        "Skew": f"up to {skew * 1e6:.4g} µs, taken out of the phasors" if skew else "",
    }
    if len(set(rates)) > 1:
        details["Rates"] = f"{len(rates)} sections, {min(rates):.6g} to {max(rates):.6g} Hz"
    if config.start_ns is not None:
        details["Time zone"] = config.zone or "not given; taken as UTC"
    if config.start_ns is not None and config.clock:
        states = {"0": "locked to UTC", "F": "failed, so unsynchronised"}
        details["Clock"] = states.get(config.clock, "unsynchronised")
    if config.trigger is not None:
        details["Trigger"] = f"at {config.trigger:.6g} s"
    return {name: text for name, text in details.items() if text}
