"""Records a source while the run goes on."""

import errno
import threading
from collections.abc import Callable
from pathlib import Path

from flowblocks.blocks.sinks.wav_sink import WavSink
from flowblocks.core.chunks import Samples
from flowblocks.core.node import failure
from flowblocks.core.streams import Stream


class Recorder:
    """A `wav_sink` outside the graph, so that neither starting it nor its failure stops the run."""

    def __init__(self, source: str, path: Path, on_notice: Callable[[str, str], None]) -> None:
        self.source, self.path = source, path
        self.seconds = 0.0
        self.closed = False
        self.failure: Exception | None = None
        self._sink = WavSink(path=path)
        self._sink.name = "record"
        self._sink.on_notice = on_notice
        self._started = False
        self._lock = threading.RLock()

    def write(self, stream: Stream, samples: Samples) -> None:
        """Add a chunk, on the run's thread."""
        with self._lock:
            if self.closed:
                return
            try:
                if not self._started:
                    self._sink.configure(stream)
                    self._started = True
                    self._sink.start()
                self._sink.process(samples)
                if self._sink.out_of_room:
                    raise OSError(errno.ENOSPC, "the disk is nearly full", str(self.path))
                self.seconds += len(samples) / stream.sample_rate
            except Exception as error:
                self.failure = failure(self._sink, error)
                self.close()

    def close(self) -> None:
        """Finish the file, from any thread."""
        with self._lock:
            steps = [self._sink.finish, self._sink.stop] if self._started else []
            self._started = False
            for step in steps:
                try:
                    step()
                except Exception as error:
                    self.failure = self.failure or failure(self._sink, error)
            self.closed = True
