import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, Literal
from urllib.parse import quote

import numpy as np
from pydantic import AwareDatetime, ValidationError

from flowblocks.core.block import Block
from flowblocks.core.chunks import Readings
from flowblocks.core.errors import FlowError
from flowblocks.core.files import has_content, is_device, lock, require_writable, write_whole
from flowblocks.core.parameters import Record, param
from flowblocks.core.status import UNMEASURED, Status
from flowblocks.core.streams import Quantity, Stream
from flowblocks.core.text import read_text
from flowblocks.dsp.arrays import Bools, Floats

SAVE_SECONDS = 1.0
_QUANTITIES = (
    Quantity("imported", "Wh", "total"),
    Quantity("exported", "Wh", "total"),
    Quantity("gaps", "s", "total"),
)
_UNCOUNTED = np.uint8(UNMEASURED | Status.CLIPPED | Status.INVALID)


class EnergyTotals(Record):
    """One channel's, in the order of `_QUANTITIES`."""

    imported: float = param(0.0, min=0)
    exported: float = param(0.0, min=0)
    gaps: float = param(0.0, min=0)


class EnergyFile(Record):
    """What survives a restart."""

    flowblocks_energy: Literal[1] = param(..., "The format's version.")
    until: AwareDatetime | None = param(None, "The last instant that is counted.")
    channels: dict[str, EnergyTotals] = param({})


class Energy(Block):
    """Count the energy of `power` or `true_power`: `imported` and `exported` watt-hours.

    Positive power is imported. Time with no reading, or a clipped or invalid one, adds no energy:
    `gaps` counts it in seconds, and so the time between two runs. The totals of a live or endless
    source are kept in a file, and go on after a restart. A recording counts from zero.
    """

    path: Path | None = param(
        None,
        "Keeps the totals, those of recordings too; by default NAME-totals.json beside the flow.",
        file="write",
    )

    _kept: EnergyFile | None = None
    """Set while it runs."""
    _held: list[Readings]
    _lock: BinaryIO | None = None

    def configure(self, stream: Stream) -> Stream:
        units = {quantity.name: quantity.unit for quantity in stream.quantities}
        if "p" not in units:
            raise FlowError("counts the quantity p; put it straight after power or true_power")
        if units["p"] != "W":
            raise FlowError("needs power in watts; calibrate the channels in V and A first")
        if self.path and is_device(self.path):
            raise FlowError("must be a file, since it is read again", parameter="path")
        if self._kept:
            self._note_totals()
            self._held = []  # They are of the old stream, and the next totals include them.
        self._stream, self._column = stream, list(units).index("p")
        self._step = 1 / stream.framed.reporting_rate
        if self._kept:
            self._take_totals()
        return replace(stream, quantities=_QUANTITIES, truth=None)

    def files(self, access: str) -> list[Path]:
        return [self._file] if access == "write" and self._file else []

    @property
    def _file(self) -> Path | None:
        if self.path or not self._is_ongoing:
            return self.path
        return self._flow_folder / f"{quote(self.name or self.type_name, '')}-totals.json"

    @property
    def _is_ongoing(self) -> bool:
        return self.in_live_run or self._stream.duration is None

    def start(self) -> None:
        kept = EnergyFile(flowblocks_energy=1)
        if file := self._file:
            require_writable(file)
            self._take_lock(file)
            kept = _read(file) if has_content(file) else kept
        self._kept, self._until = kept, kept.until.timestamp() if kept.until else None
        self._last_time: float | None = None
        self._held = []
        self._saved_at, self._unsaved = -math.inf, False
        self._gap_seconds = 0.0
        self._take_totals()

    def _take_lock(self, file: Path) -> None:
        """On a file beside it, since each save puts a new file in its place."""
        beside = file.resolve().with_name(f".{file.resolve().name}.lock").open("ab")
        if not lock(beside.fileno()):
            beside.close()
            problem = f"another run is counting in '{file}'; stop it, or choose another name"
            raise FlowError(problem, parameter="path")
        self._lock = beside

    def _take_totals(self) -> None:
        assert self._kept
        found = (self._kept.channels.get(name, EnergyTotals()) for name in self._stream.names)
        self._totals = np.array([[each.imported, each.exported, each.gaps] for each in found])

    def _note_totals(self) -> None:
        """Those of channels that this run lacks stay as they are."""
        assert self._kept
        ours = {
            name: EnergyTotals(imported=imported, exported=exported, gaps=gaps)
            for name, (imported, exported, gaps) in zip(
                self._stream.names, self._totals.tolist(), strict=True
            )
        }
        until = None if self._until is None else datetime.fromtimestamp(self._until, UTC)
        self._kept = EnergyFile(
            flowblocks_energy=1, until=until, channels=self._kept.channels | ours
        )

    def process(self, power: Readings) -> Iterator[Readings]:
        watts = power.values[..., self._column]
        counted = np.isfinite(watts) & (power.status & _UNCOUNTED == 0)
        is_new, skipped = self._follow_time(power)
        # E = Σ P Δt, as each reading stands for the time between two.
        energy = np.where(counted, watts, 0.0) * self._step / 3600
        gaps = ~counted * self._step + skipped[:, None]
        added = np.dstack([np.maximum(energy, 0), np.maximum(-energy, 0), gaps])
        added[~is_new] = 0
        totals = np.cumsum(np.concatenate([self._totals[None], added]), axis=0)[1:]
        self._totals, self._unsaved = totals[-1], True
        self._gap_seconds += added[..., 2].max(axis=1).sum()
        status = np.where(counted, power.status, np.uint8(Status.SHORT_WINDOW))
        status[skipped > 0] |= Status.SHORT_WINDOW.value
        self._held.append(Readings(**power.stamp(), status=status, values=totals))
        if not self._file or time.monotonic() >= self._saved_at + SAVE_SECONDS:
            yield from self.finish()

    def _follow_time(self, power: Readings) -> tuple[Bools, Floats]:
        """Which readings are yet to be counted, and the seconds that are missing before each."""
        zero = None if power.utc_ns is None else power.utc_ns / 1e9
        if zero is None and self._is_ongoing:
            zero = time.time() - power.time[-1]
        is_new = np.ones(len(power), bool)
        before = self._last_time
        if zero is not None and self._until is not None:
            before = self._until - zero if before is None else before
            if not self._is_ongoing:
                is_new = zero + power.time > self._until + self._step / 2
        if not is_new.all():
            self.notify_once(f"{self._file} has counted past this time already, so it is left out")
        if zero is not None and is_new[-1]:
            self._until = zero + power.time[-1]
        self._last_time = power.time[-1]
        skipped = (
            np.diff(power.time, prepend=power.time[0] if before is None else before) - self._step
        )
        return is_new, np.where(skipped > self._step / 2, skipped, 0.0)

    def finish(self) -> list[Readings]:
        """Totals are given only once they are on disk, so that no crash can turn a meter back."""
        self._save()
        held, self._held = self._held, []
        return held

    def _save(self) -> None:
        if (file := self._file) and self._unsaved:
            self._note_totals()
            assert self._kept
            try:
                write_whole(file, self._kept.model_dump_json(indent=2) + "\n")
            except FlowError as error:  # A full disk must not end the measuring.
                self.notify_once(f"{error}. Counting goes on, and it is tried again.")
            self._saved_at, self._unsaved = time.monotonic(), False

    def stop(self) -> None:
        if self._kept:
            self._save()
            self._kept = None
            if self._gap_seconds:
                self.notify(f"up to {self._gap_seconds:.1f} s were not measured, and add no energy")
        if beside := self._lock:
            self._lock = None
            beside.close()
            with suppress(OSError):
                Path(beside.name).unlink()


def _read(file: Path) -> EnergyFile:
    try:
        return EnergyFile.model_validate_json(read_text(file))
    except ValidationError as invalid:
        first = invalid.errors()[0]
        reason = ": ".join([*map(str, first["loc"]), first["msg"]])
        problem = f"holds no energy totals ({reason:.200}); mend it, or move it away to begin at 0"
        raise FlowError(problem, file=file) from None
