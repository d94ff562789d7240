"""All use of sounddevice. Only the worker process imports this."""

import contextlib
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sounddevice

from flowblocks.core.errors import FlowError

from .choosing import WASAPI, choose, find_again, offer, resampling_warning
from .messages import FADE_SECONDS, AudioDevice, Capture, Delivery, Opened, Play, Sound, now

_USUAL_RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
_HOST_BUFFER_SECONDS = 0.08
"""The stall that the driver should ride out. Reports wait for ALSA to deliver it in quarters."""
_PLAYING_BUFFER_SECONDS = 0.2


class Playlist:
    """Each sample is played at its own number or not at all, so a late one shifts no other.

    Sound fades in wherever it begins, and out wherever it is about to run dry.
    """

    def __init__(self, sample_rate: float, channels: int, sounds: deque[Sound | None]) -> None:
        """Another thread appends to `sounds`. A None there fades out for good."""
        self._channels, self._fade = channels, round(FADE_SECONDS * sample_rate)
        self._coming = sounds
        self._sounds: deque[Sound] = deque()
        self._level = 0
        """The last sample's gain, in steps of the fade."""
        self._hushed = False

    def take(self, first: int, length: int) -> tuple[bytes, range]:
        """The samples from this number on, and the numbers of those that are faded or silent."""
        while self._coming:
            if (sound := self._coming.popleft()) is None:
                self._hushed = True
            else:
                self._sounds.append(sound)
        sounds, span = self._sounds, length + self._fade
        frames, held = np.zeros((span, self._channels), np.float32), np.zeros(span, bool)
        while sounds and self._end_of(sounds[0]) <= first:
            sounds.popleft()
        for sound in sounds:
            if sound.first >= first + span:
                break
            values = np.frombuffer(sound.data, np.float32).reshape(-1, self._channels)
            at = max(0, sound.first - first)
            values = values[max(0, first - sound.first) :][: span - at]
            frames[at : at + len(values)], held[at : at + len(values)] = values, True
        if self._hushed:
            held[self._level :] = False
        if self._level == self._fade and held.all():
            return frames[:length].tobytes(), range(0)
        rows = np.arange(span)
        since = rows - np.maximum.accumulate(np.where(held, -1 - self._level, rows))
        until = np.minimum.accumulate(np.where(held, 2 * span, rows)[::-1])[::-1] - rows
        level = np.minimum(np.minimum(since, until), self._fade)[:length]
        self._level = int(level[-1]) if length else self._level
        gain = np.sin(np.pi / 2 / self._fade * level[:, None]) ** 2
        low = first + np.flatnonzero(level < self._fade)
        faded = range(low[0], low[-1] + 1) if len(low) else range(0)
        return (frames[:length] * gain).astype(np.float32).tobytes(), faded

    def _end_of(self, sound: Sound) -> int:
        return sound.first + len(sound.data) // (4 * self._channels)


def devices() -> list[AudioDevice]:
    """Inputs and outputs."""
    # PortAudio's own default on Windows is through MME.
    defaults = [
        h["default_input_device"] for h in sounddevice.query_hostapis() if h["name"] == WASAPI
    ]
    default = next((number for number in defaults if number >= 0), sounddevice.default.device[0])
    return [
        AudioDevice(
            found["index"],
            found["name"],
            sounddevice.query_hostapis(found["hostapi"])["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            found["default_samplerate"],
            found["index"] == default,
        )
        for found in sounddevice.query_devices()
    ]


def start(
    request: Capture | Play, deliver: Callable[[Delivery], None], sounds: deque[Sound | None]
) -> tuple[Any, Opened]:
    """Start a stream that reads, plays or does both. The caller must keep it.

    `deliver` must not wait.
    """
    listed, rate = devices(), request.sample_rate
    capture = request if isinstance(request, Capture) else request.capture
    sides = [_input(listed, capture)] if capture else []
    playlist = None
    if isinstance(request, Play):
        sides.append(_output(listed, request, sides))
        playlist = Playlist(rate, sides[-1].channels, sounds)
    count = 0

    def exchange(*given: Any) -> None:
        nonlocal count
        *buffers, length, _, flags = given
        arrived, faded = now(), range(0)
        if playlist:
            buffers[-1][:], faded = playlist.take(count, length)
        data = bytes(buffers[0]) if capture else b""
        late = flags.output_underflow
        deliver(Delivery(count, length, arrived, flags.input_overflow, data, faded, late))
        count += length

    first, last = sides[0], sides[-1]
    if first is last:
        kind = sounddevice.RawOutputStream if playlist else sounddevice.RawInputStream
        where: tuple[Any, Any] = first.device.number, first.channels
    else:
        kind = sounddevice.RawStream
        where = (first.device.number, last.device.number), (first.channels, last.channels)
    held = _PLAYING_BUFFER_SECONDS if playlist else _HOST_BUFFER_SECONDS
    try:
        # With a fixed block size, blocks would be late by a sawtooth that looks like a loss.
        stream = kind(rate, 0, *where, "float32", held, callback=exchange)
        stream.start()
    except sounddevice.PortAudioError as error:
        blamed = last if first.works(rate, first.channels) else first
        raise _refusal(blamed, rate, error) from None
    warning = resampling_warning([d for d in listed if first.most(d)], first.device, rate)
    if playlist and last.channels > 2 and _is_sound_server(last.device):
        warning = (
            f"'{last.device.name}' is a sound server, which mixes {last.channels} channels into as "
            "many as the card has; choose the card itself from `flowblocks devices`"
        )
    inputs, outputs = first.channels * bool(capture), last.channels * bool(playlist)
    latency = stream.latency if first is last else stream.latency[1]
    return stream, Opened(
        first.device, stream.samplerate, inputs, warning, last.device, outputs, latency
    )


class _StreamEnd(NamedTuple):
    """The input or the output of a stream."""

    kind: str
    device: AudioDevice
    channels: int

    def most(self, device: AudioDevice) -> int:
        return device.inputs if self.kind == "input" else device.outputs

    def works(self, rate: float, channels: int) -> bool:
        check = getattr(sounddevice, f"check_{self.kind}_settings")
        with contextlib.suppress(sounddevice.PortAudioError):
            check(self.device.number, channels, "float32", None, rate)
            return True
        return False


def _input(listed: list[AudioDevice], request: Capture) -> _StreamEnd:
    inputs = [device for device in listed if device.inputs]
    if isinstance(request.device, AudioDevice):
        device = find_again(inputs, request.device)
    elif request.device in (None, "") and (usual := _wasapi_default(inputs, request)):
        device = usual
    else:
        device = _chosen(inputs, request.device, "input")
    # Asked for one channel, a sound server gives the mean of both, at half the calibrated gain.
    channels = request.channels if (request.channels or 0) > 1 else min(2, device.inputs)
    assert channels
    if channels > device.inputs:
        raise FlowError(
            f"'{device.name}' has {device.inputs} input channels; ask for no more than that",
            parameter="channels",
        )
    return _StreamEnd("input", device, channels)


def _output(listed: list[AudioDevice], request: Play, beside: list[_StreamEnd]) -> _StreamEnd:
    """PortAudio joins an output only to an input of the same interface."""
    hosts = [
        host
        for host in sounddevice.query_hostapis()
        if beside and host["name"] == beside[0].device.host
    ]
    outputs = [d for d in listed if d.outputs and (not hosts or d.host == hosts[0]["name"])]
    wanted = request.device
    if wanted in (None, "") and hosts and hosts[0]["default_output_device"] >= 0:
        wanted = hosts[0]["default_output_device"]
    try:
        device = _chosen(outputs, wanted, "output")
    except FlowError as error:  # ALSA leaves out a card that another program holds.
        problem = f"{error.problem}. An output that another program holds may not be listed"
        raise FlowError(problem, parameter="device") from None
    if request.channels > device.outputs:
        raise FlowError(
            f"'{device.name}' has {device.outputs} outputs, too few for {request.channels} "
            "channels; play fewer, as with the select block"
        )
    every = 2 if _is_sound_server(device) else device.outputs
    return _StreamEnd("output", device, every if request.channels == 1 else request.channels)


def _is_sound_server(device: AudioDevice) -> bool:
    """ALSA's devices for those claim any number of channels, whatever the card behind them has."""
    return device.host == "ALSA" and device.outputs >= 32 and "(hw:" not in device.name


def _wasapi_default(inputs: list[AudioDevice], request: Capture) -> AudioDevice | None:
    """Unless it would refuse the request, which MME can still meet by converting."""
    for device in inputs:
        fits = device.sample_rate == request.sample_rate and device.inputs >= (
            request.channels or 1
        )
        if device.default and device.host == WASAPI and fits:
            return device
    return None


def _chosen(among: list[AudioDevice], wanted: int | str | None, kind: str) -> AudioDevice:
    if wanted is None or wanted == "":
        wanted = int(sounddevice.default.device[kind])
        if wanted < 0:
            raise FlowError(f"there is no default audio {kind}; {offer(among)}", parameter="device")
    return choose(among, wanted, kind)


def _refusal(side: _StreamEnd, rate: float, error: Exception) -> FlowError:
    """Says what would work instead."""
    kind, device, channels = side
    sample, give = ("sample", "give") if kind == "input" else ("play", "play")
    usual = sorted({*_USUAL_RATES, device.sample_rate})
    rates = [f"{each:g}" for each in usual if side.works(each, channels)]
    if rates and not side.works(rate, channels):
        problem = f"'{device.name}' cannot {sample} at {rate:g} Hz; it can at {', '.join(rates)}"
        return FlowError(problem, parameter="sample_rate")
    numbers = range(1, side.most(device) + 1)
    if not rates and (counts := [str(n) for n in numbers if side.works(device.sample_rate, n)]):
        problem = f"'{device.name}' cannot {give} {channels} channels; it can {', '.join(counts)}"
        return FlowError(problem, parameter="channels" if kind == "input" else None)
    leave = ", and allow this one to use the microphone" * (kind == "input")
    return FlowError(
        f"the {kind} '{device.name}' does not open ({error}); "
        f"close any program that holds it{leave}",
        parameter="device",
    )
