"""A sound card without hardware: PortAudio reading a private PulseAudio server.

with running_rig() as rig:   # sets this process's environment, and restores it
    rig.play(rig.mains(60))  # (samples, channels) within +-1, played in real time
    ...                      # audio_source {device: pulse} now hears it
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from ctypes.util import find_library
from pathlib import Path
from unittest.mock import patch

import numpy as np

from tests.hardware import looped_card
from tests.rigs import require

RATE = 48000
_DIES_WITH_US = ["setpriv", "--pdeathsig", "KILL"]


def wait_until(condition, seconds=60.0):
    """Poll, and return what `condition()` finally gave."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


class AudioRig:
    """A 16-bit stereo card at 48 kHz, whose output is looped back to its input."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.environment = {
            "PULSE_SERVER": f"unix:{folder}/socket",
            "PULSE_COOKIE": f"{folder}/cookie",
            "PULSE_SOURCE": "grid.monitor",
            "PULSE_SINK": "grid",
        }
        self._server = self._player = self._cable = None

    def start(self):
        """Plug the card in."""
        (self.folder / "socket").unlink(missing_ok=True)
        self._server = self._spawn(
            *["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"],
            "--disable-shm=yes",
            *["-L", f"module-null-sink sink_name=grid rate={RATE} format=s16le norewinds=1"],
            *["-L", f"module-native-protocol-unix socket={self.folder}/socket auth-anonymous=1"],
        )
        wait_until(lambda: self._spawn("pactl", "info").wait() == 0)

    def kill(self):
        """Unplug it."""
        self.silence()
        _end(self._cable)
        _end(self._server)

    def wire(self, model="card"):
        """From now on the output reaches the input through one of `looped_card.MODELS`."""
        if self._cable is None:
            sink = "sink_name=out", f"rate={RATE}", "format=s16le", "norewinds=1"
            self._spawn("pactl", "load-module", "module-null-sink", *sink).wait()
            os.environ["PULSE_SINK"] = "out"
        _end(self._cable)
        ready = self.folder / "wired"
        ready.unlink(missing_ok=True)
        self._cable = self._spawn(sys.executable, looped_card.__file__, model, ready)
        wait_until(ready.exists)

    def slip(self):
        """Lose one sample between output and input."""
        self._cable.send_signal(signal.SIGUSR1)

    def pull_cable(self):
        """The first call pulls out that of input 1, the next the other; the third mends both."""
        self._cable.send_signal(signal.SIGUSR2)

    def freeze(self):
        self._server.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._server.send_signal(signal.SIGCONT)

    def skip(self, seconds):
        """Deliver nothing for a while and then go on, with no flag to show for it."""
        self._spawn("pactl", "suspend-sink", "grid", "1").wait()
        time.sleep(seconds)
        self._spawn("pactl", "suspend-sink", "grid", "0").wait()

    def play(self, values, repeats=1):
        """Begin to play, in place of whatever is playing."""
        self.silence()
        path = self.folder / "signal.raw"
        with path.open("wb") as file:
            file.writelines([counts(values).tobytes()] * repeats)
        self._player = self._spawn(
            *["pacat", "--raw", "--format=s16le", f"--rate={RATE}", "--channels=2"],
            *["--latency-msec=2000", path],
        )

    def silence(self):
        _end(self._player)

    @staticmethod
    def mains(seconds, frequency=50.0, peak=0.5):
        """A cosine, and one of half the size that lags by 30 degrees."""
        angle = 2 * np.pi * frequency / RATE * np.arange(round(seconds * RATE))
        return peak * np.column_stack([np.cos(angle), 0.5 * np.cos(angle - np.pi / 6)])

    def _spawn(self, *command):
        private = {"HOME": str(self.folder), "XDG_RUNTIME_DIR": str(self.folder)}
        return subprocess.Popen(
            [*_DIES_WITH_US, *command],
            env=os.environ | self.environment | private,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )


def counts(values):
    """What a 16-bit converter makes of these values."""
    return np.clip(np.round(values * 32768), -32768, 32767).astype("<i2")


def _end(process):
    if process:
        process.kill()
        process.wait()


@contextmanager
def running_rig():
    """A started rig, which this process and its children take for the device `pulse`."""
    tools = all(map(shutil.which, ["pulseaudio", "pacat", "pactl", "setpriv"]))
    require(tools and find_library("portaudio"), "needs scripts/system-packages.sh instrument rigs")
    # Not pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="rig") as folder:
        rig = AudioRig(folder)
        with patch.dict(os.environ, rig.environment):
            try:
                rig.start()
                yield rig
            finally:
                rig.kill()
