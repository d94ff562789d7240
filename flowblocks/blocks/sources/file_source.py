from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

from flowblocks.blocks.base.grid import GridSource
from flowblocks.core.channels import chosen_channels, pick_channels
from flowblocks.core.chunks import Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.parameters import param
from flowblocks.core.streams import Stream
from flowblocks.core.threads import read_ahead
from flowblocks.formats.columns import COUNTER
from flowblocks.formats.first_look import MainsSurvey, survey
from flowblocks.formats.opening import open_recording
from flowblocks.formats.recording import ReadOptions, RecordingFile, is_within

_WIDE = 4
"""With fewer channels, reading a chunk takes less time than waking a thread for it."""


class FileSource(GridSource):
    """Stream a recording: sound, COMTRADE, CEV, a table, a spreadsheet, TDMS, MAT or NumPy.

    Channels keep the file's names and are never mixed down. `flowblocks info FILE` shows what is
    understood of a file.
    """

    path: Path = param(
        ..., "The recording, or a zip file that holds it; - is standard input.", file="read"
    )
    channels: tuple[str, ...] = param(
        (),
        "The channels or MAT arrays to read, by name, pattern (U*) or number from 1 (4, 4-6); "
        "by default all.",
        live=False,
    )
    sample_rate: float | None = param(
        None,
        "Where the file gives none, or a wrong one; by default the file's own.",
        unit="Hz",
        min=1e-6,
        max=1e12,
        live=False,
    )
    begin: float = param(0.0, "Skip to this time.", unit="s", min=0, max=1e10, live=False)
    encoding: str | None = param(None, "Of the file's text; detected by default.", live=False)
    values: Literal["stored", "primary", "secondary"] = param(
        "stored", "For COMTRADE, the side of the instrument transformers.", live=False
    )

    _opened: tuple[Path, ReadOptions, RecordingFile] | None = None
    _survey: MainsSurvey | None = None

    def recording(self) -> RecordingFile:
        """The file as understood. It is examined once a run."""
        options = ReadOptions(self.sample_rate, self.encoding, self.values, self.channels)
        if self._opened is None or self._opened[:2] != (self.path, options):
            self._opened = self.path, options, open_recording(self.path, options)
            self._survey = None
        return self._opened[2]

    def first_look(self) -> MainsSurvey:
        """What stands out in the waveforms that it reads, once configured."""
        recording = self.recording()
        self._survey = self._survey or survey(recording, self._waveforms)
        return self._survey

    def configure(self) -> Stream:
        recording = self.recording()
        if recording.sample_rate is None:
            counted = recording.details.get("Time from") == COUNTER
            raise FlowError(
                f"holds {recording.length} samples a channel but no time or sample rate; "
                "give it with --sample-rate HZ (in a flow, sample_rate)"
                + "; that is 1000 if the column that rises by one is milliseconds"
                * counted,
                file=self.path,
            )
        names = [channel.name for channel in recording.channels]
        wanted = [name for group in self.channels for name in _members(group, names)]
        try:
            self._numbers = chosen_channels(wanted or names, names, "channels")
        except FlowError as error:
            raise FlowError(error.problem, file=self.path) from None
        self._first = round(self.begin * recording.sample_rate)
        if self._first and self._first >= recording.length:
            seconds = recording.length / recording.sample_rate
            raise FlowError(f"must be under the recording's {seconds:g} s", parameter="begin")
        singled_out = {names[n] for n in self._numbers if {names[n], str(n + 1)} & {*self.channels}}
        others = recording.not_waveforms - singled_out  # The user knows best.
        channels = tuple(
            replace(recording.channels[n], waveform=names[n] not in others) for n in self._numbers
        )
        self.device_name = self.path.name
        duration = (recording.length - self._first) / recording.sample_rate
        self._waveforms = [n for n in self._numbers if names[n] not in others]
        if not self.nominal:
            self.found_nominal = self.first_look().nominal or recording.declared_grid
        stream = Stream(
            recording.sample_rate,
            channels,
            duration=duration,
            disciplined=recording.disciplined,
            provenance=recording.provenance,
        )
        return self.on_grid(stream)

    def files(self, access: str) -> list[Path]:
        return list(self.recording().files) if access == "read" else []

    def start(self) -> None:
        for notice in self.recording().notices:
            self.notify(notice)
        declared, found = self.recording().declared_grid, self.found_nominal
        if declared and declared != found and not self.nominal:
            self.notify(f"the file declares {declared} Hz, but its signal is near {found} Hz")

    def produce(self) -> Iterator[Samples]:
        recording = self.recording()
        chunks = recording.read(self._first)
        for samples in read_ahead(chunks) if len(recording.channels) >= _WIDE else chunks:
            yield pick_channels(samples, self._numbers) if self.channels else samples

    def stop(self) -> None:
        self._opened = None


def _members(group: str, names: list[str]) -> list[str]:
    within = [] if group in names else [name for name in names if is_within(name, group)]
    return within or [group]
