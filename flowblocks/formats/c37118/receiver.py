"""Follows one stream's frames through changes of configuration, live or in a packet capture."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from flowblocks.formats.c37118.decoding import LayoutError, LayoutReader, StreamLayout
from flowblocks.formats.c37118.frames import (
    CONFIGURATION_CHANGED,
    FrameReader,
    FrameType,
    NumberedFrame,
    PmuFrame,
)
from flowblocks.formats.captures import Conversation, read_packets, read_payloads, recent
from flowblocks.formats.ordering import NumberingJump, PacketOrdering

Item = StreamLayout | NumberedFrame | range | NumberingJump
"""A layout holds for the frames after it. A range is of instants that have no frame."""

CONFIRM_SECONDS = 2
"""How long frames wait for the configuration, once STAT says that it may have changed."""
MAX_GAP_SECONDS, MAX_LATE_SECONDS = 3600, 60
FIRST_GAP_ROWS = 30_000
"""Missing phasors that may be reported before any frame has come to earn more."""
_MAX_HELD_BYTES = 1 << 24
_FRAME_OVERHEAD = 256


class FrameReceiver:
    """Frames go in as they arrived, and come out in order, each after the layout that it has."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.layout: StreamLayout | None = None
        self.refusal = ""
        """Why the last configuration could not be used, if so."""
        self.wants_layout = True
        """Whether the PMU should be asked for its configuration."""
        self.misfit = False
        """Whether the last data frame was not of the size that the configuration gives."""
        self.zero_second: int | None = None
        """The UTC second from which times and numbers count."""
        self.counts: Counter[str] = Counter()
        """Frames that were lost or left out, by reason."""
        self._tell = tell
        self._layouts = LayoutReader()
        self._ordering: PacketOrdering[NumberedFrame] = PacketOrdering(0, 0, self.counts)
        self._held: deque[PmuFrame] = deque()
        self._doubting = self._just_told = self._changed = False
        self._change_bits: list[bool] = []

    def take(self, frame: PmuFrame) -> Iterator[Item]:
        """Take any frame of the stream."""
        if frame.kind == FrameType.DATA:
            yield from self._take_data(frame)
        elif frame.kind in (FrameType.CFG2, FrameType.CFG3):
            try:
                layout = self._layouts.feed(frame)
            except LayoutError as error:
                name = "CFG-2" if frame.kind == FrameType.CFG2 else "CFG-3"
                self.refusal = f"the PMU's {name} cannot be used: {error}"
                self.wants_layout |= frame.kind == FrameType.CFG2
                self._tell(self.refusal)
                return
            if layout:
                yield from self._take_layout(layout)

    def flush(self) -> Iterator[Item]:
        """Wait no longer for a configuration or for missing frames."""
        if self.layout:
            yield from self._release_held()
            yield from self._ordering.flush()

    def give_up(self, count: int) -> range:
        """Count the next instants as missed."""
        return self._ordering.give_up(count)

    def _take_layout(self, layout: StreamLayout) -> Iterator[Item]:
        old = self.layout
        if not old or not (layout == old or layout.is_shortened(old)):
            yield from self._ordering.flush()
            if not old or old.rate != layout.rate:
                limits = MAX_LATE_SECONDS * layout.rate, MAX_GAP_SECONDS * layout.rate
                self._ordering = PacketOrdering(*limits, self.counts, self._ordering.allowance)
            if not old or _width(layout) > _width(old):
                first = FIRST_GAP_ROWS / _width(layout)
                self._ordering.allowance = min(self._ordering.allowance, first)
            self.layout, self._changed = layout, old is not None
            yield layout
        self.wants_layout = self._doubting = False
        self._just_told, self.refusal = True, ""
        yield from self._release_held()

    def _take_data(self, frame: PmuFrame) -> Iterator[Item]:
        layout = self.layout
        self.misfit = bool(layout and len(frame.body) != layout.offsets[-1])
        if layout and (self.misfit or self._hints_change(frame, layout)):
            self.wants_layout = True
        self._just_told = False
        if not self.wants_layout or self._doubting:
            yield from self._place(frame)
            return
        self._held.append(frame)
        if layout and len(self._held) > CONFIRM_SECONDS * layout.rate:
            yield from self._release_held()
        elif len(self._held) * (len(frame.body) + _FRAME_OVERHEAD) > _MAX_HELD_BYTES:
            self._held.popleft()
            self.counts["without a configuration"] += 1

    def _hints_change(self, frame: PmuFrame, layout: StreamLayout) -> bool:
        """STAT bit 10 rises at a change in the 2005 edition, and falls at it in that of 2011."""
        before = self._change_bits
        words = (int.from_bytes(frame.body[at : at + 2]) for at in layout.offsets[:-1])
        if len(before) != len(layout.pmus):
            before = [False] * len(layout.pmus)
        # A concentrator may set every bit for a PMU that is absent.
        now = self._change_bits = [
            was if word == 0xFFFF else bool(word & CONFIGURATION_CHANGED)
            for word, was in zip(words, before, strict=True)
        ]
        if now == before:
            self._changed &= any(now)
            return False
        rose = any(bit > was for bit, was in zip(now, before, strict=True))
        explained = self._just_told or (self._changed and not rose)
        self._changed &= self._just_told
        return not explained

    def _release_held(self) -> Iterator[Item]:
        if self._held and self.wants_layout:
            self._doubting = True
            self._tell("the configuration may have changed; reports are invalid until it is sent")
        while self._held:
            yield from self._place(self._held.popleft())

    def _place(self, frame: PmuFrame) -> Iterator[Item]:
        layout = self.layout
        assert layout
        if len(frame.body) != layout.offsets[-1]:
            self.counts["not fitting the configuration"] += 1
            return
        if self.zero_second is None:
            self.zero_second = frame.second
        time = frame.second - self.zero_second + frame.fraction / layout.time_base
        number = round(time * layout.rate)
        if abs(number / layout.rate - time) <= 1 / layout.time_base:  # Off only by rounding.
            time = number / layout.rate
        yield from self._ordering.put(NumberedFrame(number, time, frame, self._doubting))


def _width(layout: StreamLayout) -> int:
    return sum(len(pmu.phasors) for pmu in layout.pmus)


class CapturedPmu(NamedTuple):
    """Whose a stream is. It may run over several connections, at once or in turn."""

    address: bytes
    idcode: int

    @property
    def host(self) -> str:
        return str(ip_address(self.address))

    def __str__(self) -> str:
        return f"ID {self.idcode} from {self.host}"


def captured_frames(
    path: Path, tell: Callable[[str], None]
) -> Iterator[tuple[CapturedPmu, PmuFrame]]:
    """Every frame but commands, in the order of the capture."""
    readers: dict[Conversation, FrameReader] = {}
    for flow, data in read_payloads(read_packets(path, tell)):
        for frame in recent(readers, flow, FrameReader).feed(data):
            if frame.kind != FrameType.COMMAND:
                yield CapturedPmu(flow.source, frame.idcode), frame
