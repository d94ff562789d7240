"""An imperfect card with a cable from its output to its input, between the rig's two sinks.

As a program it reads one sink and plays into the other. `AudioRig.wire` starts it.
"""

import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

RATE = 48000
_BLOCK = 2400
_HELD_SECONDS = 0.6
"""In the cable, so that it rides out a busy machine."""
_CABLES = ((1, 1), (1, 3e-4), (3e-4, 3e-4))
"""What reaches each input. One with no cable has crosstalk."""
_TAPS = np.arange(-32, 33)


@dataclass(frozen=True)
class LoopedCard:
    """Two first-order couplings, and for each channel a gain, a delay and perhaps a low-pass."""

    corners: tuple = (3.0, 10.0)
    """Of the output and the input, in Hz."""
    gains: tuple = (0.93, 0.96)
    delays: tuple = (0.37, 1.0)
    """In samples."""
    transformer: float | None = None
    """The resonance, in Hz, of one before input 1, which also has a corner at 15 Hz."""
    noise: float = 3e-5
    distortion: tuple = (2e-4, 5e-4)
    """The second and third powers' coefficients."""

    def sections(self, channel):
        from scipy.signal import bilinear

        analogue = [([1, 0], [1, 2 * np.pi * corner]) for corner in self.corners]
        if self.transformer and channel == 1:
            omega = 2 * np.pi * self.transformer
            analogue += [([1, 0], [1, 2 * np.pi * 15]), ([omega**2], [1, omega / 1.5, omega**2])]
        return [bilinear(*each, RATE) for each in analogue]

    def taps(self, channel):
        lags = _TAPS - self.delays[channel]
        taps = np.sinc(lags) * np.i0(12 * np.sqrt(1 - (lags / 34) ** 2))
        return self.gains[channel] * taps / taps.sum()

    def response(self, hertz, channel):
        """The true one, without the delay of channel 0."""
        from scipy.signal import freqz

        late = (self.delays[channel] - self.delays[0]) / RATE
        parts = [freqz(*each, worN=hertz, fs=RATE)[1] for each in self.sections(channel)]
        return self.gains[channel] * np.exp(-2j * np.pi * hertz * late) * np.prod(parts, axis=0)

    def running(self):
        """A function from each block of the output to that of the input."""
        from scipy.signal import lfilter

        filters = [[(self.taps(n), [1.0]), *self.sections(n)] for n in (0, 1)]
        states = [[np.zeros(max(map(len, each)) - 1) for each in chain] for chain in filters]
        random, (second, third) = np.random.default_rng(1), self.distortion

        def convert(block):
            columns = []
            for x, chain, held in zip(block.T, filters, states, strict=True):
                for n, (b, a) in enumerate(chain):
                    x, held[n] = lfilter(b, a, x, zi=held[n])
                columns.append(x * (1 + x * (second + x * third)))
            return np.column_stack(columns) + self.noise * random.standard_normal(block.shape)

        return convert


MODELS = {"card": LoopedCard(), "transformer": LoopedCard(transformer=3000.0)}


def curve_errors(path, model, channel, reference=None):
    """The worst errors in dB and degrees of a file's curve, between its points as well."""
    from flowblocks.hardware.calibration import file

    hertz, known, name = np.geomspace(20, 2500, 2000), file.load(Path(path)), f"ch{channel}"
    true = model.response(hertz, channel)
    if reference is None:
        factor, (curve,) = known.loop_correction(name)
    else:
        factor, (curve,) = known.correction(name)
        true /= model.response(hertz, reference)
    error = np.log(curve(hertz) / factor / true)
    return 20 / np.log(10) * np.abs(error.real).max(), np.degrees(np.abs(error.imag).max())


def main(model, ready):
    convert, state = MODELS[model].running(), {"slips": 0, "pulls": 0}
    signal.signal(signal.SIGUSR1, lambda *_: state.update(slips=1))
    signal.signal(signal.SIGUSR2, lambda *_: state.update(pulls=state["pulls"] + 1))
    pacat = ["setpriv", "--pdeathsig", "KILL", "pacat", "--raw", "--format=s16le", f"--rate={RATE}"]
    reader = subprocess.Popen(
        [*pacat, "-r", "-d", "out.monitor", "--latency-msec=50"], stdout=subprocess.PIPE
    )
    writer = subprocess.Popen(
        [*pacat, "-d", "grid", f"--latency-msec={1000 * _HELD_SECONDS:.0f}"], stdin=subprocess.PIPE
    )
    data = reader.stdout.read(4 * _BLOCK)
    writer.stdin.write(bytes(4 * round(_HELD_SECONDS * RATE)))
    Path(ready).touch()
    while data:
        block = np.frombuffer(data, "<i2").reshape(-1, 2) / 32768
        slips, state["slips"] = state["slips"], 0
        block = convert(block[slips:] * _CABLES[state["pulls"] % 3])
        writer.stdin.write(np.clip(np.round(block * 32768), -32768, 32767).astype("<i2").tobytes())
        writer.stdin.flush()
        data = reader.stdout.read(4 * _BLOCK)


if __name__ == "__main__":
    main(*sys.argv[1:])
