import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from flowblocks.blocks.base.reporting import (
    MIN_SAMPLES_PER_CYCLE,
    MIN_SHORTENED_CYCLES,
    RANGE_SHARE,
    Reporting,
)
from flowblocks.core.block import Block
from flowblocks.core.chunks import Frames, Samples, lead_of
from flowblocks.core.errors import FlowError
from flowblocks.core.history import History
from flowblocks.core.parameters import param
from flowblocks.core.status import Status
from flowblocks.core.streams import Framing, Stream
from flowblocks.core.threads import in_groups
from flowblocks.dsp.arrays import Floats, Ints
from flowblocks.dsp.windows import cut_windows

MAX_LENGTH = 50_001
_VALUES_PER_CHUNK = 1 << 21
_GROUP_VALUES = 1 << 19


def _other_length(block: "Frame", inputs: Mapping[str, Stream | None]) -> str:
    if not (stream := inputs.get("samples")):
        return ""
    asked, allowed = block.half_windows(block.on_grid(stream))
    if min(asked, allowed) < block.min_samples // 2:
        return "Overridden by min_samples"
    return "Overridden by max_latency" if allowed < asked else ""


class Frame(Block, Reporting):
    """Cut one window of samples about each reporting instant.

    Instants fall at k / reporting_rate from the UTC second, or from the first sample if there is
    no UTC, also between samples. A recording too short for any whole window gives one report from
    what there is, flagged `short_window`.
    """

    shareable = True

    cycles: float = param(
        4.0,
        "From first sample to last, in nominal cycles.",
        min=0.25,
        max=100,
        overruled=_other_length,
    )
    min_samples: int = param(
        3, "Lengthen the window to this at slow sample rates.", min=3, max=MAX_LENGTH
    )
    max_latency: float | None = param(
        None,
        "Shorten the window until half of it and the delay before it take no longer than this.",
        unit="s",
        above=0,
    )
    latency: float | None = param(
        None,
        "Report this soon after the instant, earlier blocks included, by placing the instant late "
        "in the window. Only gridless reads such windows.",
        unit="s",
        above=0,
    )

    def configure(self, stream: Stream) -> Stream:
        stream = self.on_grid(stream)
        rate = self._rate = stream.sample_rate
        self._nominal = stream.nominal
        self._reports = self.reporting_rate or float(self._nominal)
        self._waveforms = np.array([channel.waveform for channel in stream.channels])
        self._disciplined = stream.disciplined
        self._half = self._half_window(stream)
        self._shortened = False
        if stream.duration is not None:
            available = (math.floor(stream.duration * rate + 1e-6) - 1) // 2
            if self._half > available >= MIN_SHORTENED_CYCLES / 2 * rate / self._nominal:
                self._half, self._shortened = available, True
        self._late = 0 if self._shortened else self._samples_after_middle(stream)
        self._history = History(len(stream.channels))
        self._next: int | None = None
        self._reported = False
        lowest = self.min_frequency or self._nominal * (1 - RANGE_SHARE)
        highest = self.max_frequency or self._nominal * (1 + RANGE_SHARE)
        if not lowest < self._nominal < highest:
            name = "min_frequency" if lowest >= self._nominal else "max_frequency"
            raise FlowError(
                f"the range must reach either side of {self._nominal} Hz", parameter=name
            )
        length, late = 2 * self._half + 1, self._late > 0
        framing = Framing(
            float(self._nominal), self._reports, length, lowest, highest, off_centre=late
        )
        wait = (self._half - self._late + 0.5) / rate
        return replace(stream, framing=framing, latency=stream.latency + wait)

    def _samples_after_middle(self, stream: Stream) -> int:
        if self.latency is None:
            return 0
        allowed = math.floor((self.latency - stream.latency) * stream.sample_rate - 0.5 + 1e-9)
        if allowed < 1:
            least = stream.latency + 1.5 / stream.sample_rate
            raise FlowError(
                f"must be {least:.3g} s or more, for the sample rate and the blocks before it",
                parameter="latency",
            )
        return max(self._half - allowed, 0)

    def half_windows(self, stream: Stream) -> tuple[int, int]:
        """In samples: the half that `cycles` asks for, and the one that `max_latency` allows."""
        rate, before = stream.sample_rate, stream.latency - stream.chosen_latency
        asked = math.floor(self.cycles * rate / stream.nominal / 2 + 1e-9)
        if self.max_latency is None:
            return asked, asked
        return asked, math.floor((self.max_latency - before) * rate - 0.5 + 1e-9)

    def _half_window(self, stream: Stream) -> int:
        rate = stream.sample_rate
        if rate < MIN_SAMPLES_PER_CYCLE * self._nominal * (1 - RANGE_SHARE):
            raise FlowError(
                f"{rate:g} samples/s is too slow for {self._nominal} Hz; "
                f"it needs about {MIN_SAMPLES_PER_CYCLE * self._nominal} or more"
            )
        asked, allowed = self.half_windows(stream)
        if allowed < asked / 2:
            before = stream.latency - stream.chosen_latency
            raise FlowError(
                f"leaves too short a window after {before * 1e3:.1f} ms of delay in "
                "earlier blocks; raise it",
                parameter="max_latency",
            )
        half = max(min(asked, allowed), self.min_samples // 2)
        if 2 * half + 1 > MAX_LENGTH:
            raise FlowError(f"the window is over {MAX_LENGTH} samples; put anti_alias before it")
        return half

    def process(self, samples: Samples) -> Iterator[Frames]:
        history, half = self._history, self._half
        history.append(samples, keep_from=history.end - 2 * half - 1)
        if self._shortened:
            return
        if self._next is None:
            self._next = self._first_centred_from(history.start + half)
        start, end = self._next, self._first_centred_from(history.end - half)
        if end <= start:
            return
        most = max(1, _VALUES_PER_CHUNK // ((2 * half + 1) * len(history.values)))
        for numbers in np.array_split(np.arange(start, end), math.ceil((end - start) / most)):
            self._next, self._reported = end, True
            yield self._frames(numbers, np.floor(self._positions(numbers) + 0.5).astype(np.int64))

    def finish(self) -> Frames | None:
        history, half = self._history, self._half
        if self._reported or not history.begun:
            return None
        centre = history.end - 1 - half
        if centre - half < history.start:
            self.notify("there are too few samples for a report; it takes over a cycle")
            return None
        number = round((centre / self._rate + self._lead) * self._reports)
        frames = self._frames(np.array([number]), np.array([centre]))
        if abs(frames.offset[0]) * self._rate > half / 2:  # No instant is near: use the middle.
            time = np.array([centre / self._rate])
            turns = (time + self._lead) * self._nominal % 1
            frames = replace(frames, time=time, offset=np.zeros(1), turns=turns)
        return replace(frames, status=frames.status | np.uint8(Status.SHORT_WINDOW))

    @property
    def _lead(self) -> float:
        """Seconds from the UTC second to time zero."""
        return lead_of(self._history.utc_ns)

    def _positions(self, numbers: Ints) -> Floats:
        """Where these reports' windows would ideally have their middles, in samples."""
        return (numbers / self._reports - self._lead) * self._rate - self._late

    def _first_centred_from(self, sample: int) -> int:
        """The first report whose middle sample is this one or later."""
        guess = math.floor(((sample + self._late - 0.5) / self._rate + self._lead) * self._reports)
        near = np.arange(guess - 1, guess + 3)
        return int(near[np.argmax(np.floor(self._positions(near) + 0.5) >= sample)])

    def _frames(self, numbers: Ints, centres: Ints) -> Frames:
        history, length = self._history, 2 * self._half + 1
        firsts = centres - self._half
        windows = np.empty((len(history.values), len(numbers), length))

        def cut(group: slice) -> Floats:
            return cut_windows(history.values[group], firsts - history.start, windows[group])

        level = np.vstack(in_groups(cut, len(windows), _GROUP_VALUES // windows[0].size)).T.copy()
        status = np.isnan(level) * np.uint8(Status.GAP)
        synchronised = np.full(len(numbers), self._disciplined)
        history.flag_reports(firsts, length, status, synchronised)
        return Frames(
            start=int(numbers[0]),
            utc_ns=history.utc_ns,
            time=numbers / self._reports - self._lead,
            status=status,
            synchronised=synchronised,
            values=windows.swapaxes(0, 1),
            offset=(self._positions(numbers) + self._late - centres) / self._rate,
            turns=numbers * self._nominal % self._reports / self._reports,
            level=level * self._waveforms,
        )
