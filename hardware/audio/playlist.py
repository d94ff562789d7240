"""What the worker has been given to play."""

from collections import deque

import numpy as np

from .messages import FADE_SECONDS, Sound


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
