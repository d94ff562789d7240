"""The chirplet chain on real recordings: against `gridless`, against Gabor atoms, and as a
compressor beside FLAC and plain decimation. It needs ../shared/recordings."""

import io
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

from benchmarks.measure import report
from flowblocks import Graph, Run, estimate, load_flow
from flowblocks.testbench.papers.chirplet import KINDS, pursued

RECORDINGS = Path(__file__).parents[2] / "shared/recordings"
MAINS = {  # nominal frequency, and the stretch in seconds
    "pyenf_60hz_44k1_stereo": (60, 1, 19),
    "iith_clipped": (50, 10, 70),
    "whu_001_ref": (50, 10, 70),
    "whu_092_ref": (50, 10, 70),
}
MOVING = {  # channel, the frequency to look about, and the stretch in seconds
    "recorder_power_swing.cfg": ("Ua_1СШ-110_ТН_110кВ", 50, 6, 16),
    "SEPAM_OVERSPEED.CFG": ("U21", 80, 0, 4),
}
DECIMATED = 400


def stretch(name):
    nominal, first, last = MAINS[name]
    samples, rate = soundfile.read(RECORDINGS / f"wav/{name}.wav", always_2d=True)
    return samples[first * rate : last * rate, 0], rate, nominal


def outputs(graph, *names):
    run, chunks = Run(graph), {name: [] for name in names}
    for name, kept in chunks.items():
        run.tap(name, lambda _, chunk, kept=kept: kept.append(chunk))
    run.run()
    return run.streams, *(type(kept[0]).join(kept) for kept in chunks.values())


def rms(values):
    return np.sqrt(np.nanmean(np.abs(values) ** 2))


def paired(found, reference):
    """The rows of each at the instants that both have."""
    instants = (np.rint(1e3 * each.time) for each in (found, reference))
    return np.intersect1d(*instants, return_indices=True)[1:]


def agreement():
    report("`cs-chirplet` less `gridless`", "mean, mHz", "RMS, mHz", "reports ok")
    for name in MAINS:
        samples, rate, nominal = stretch(name)
        ours = estimate(samples, rate, "cs-chirplet", nominal, 10)
        reference = estimate(samples, rate, "gridless", nominal, 10, cycles=10)
        own, other = paired(ours, reference)
        apart = 1e3 * (ours.frequency[own] - reference.frequency[other])
        report(name, f"{np.nanmean(apart):.2f}", f"{rms(apart):.2f}", f"{ours.valid.mean():.1%}")


def atoms():
    report("mean atoms for 0.5 % in 0.2 s", *KINDS)
    for name, (channel, about, first, last) in MOVING.items():
        graph = Graph()
        graph.add("file", "file_source", path=RECORDINGS / "comtrade" / name, channels=[channel])
        streams, samples = outputs(graph, "file")
        rate = round(streams["file"].sample_rate)
        starts = np.arange(first * rate, last * rate - rate // 5, rate // 5)
        windows = samples.values[starts[:, None] + np.arange(rate // 5 + 1), 0]
        runs = (pursued(kind, windows, rate, about) for kind in KINDS)
        report(name, *(f"{pursuit.models(frames).size.mean():.2f}" for pursuit, frames in runs))


def flac_bytes(samples, rate):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, "PCM_16", format="FLAC")
    return len(file.getvalue())


def resampled(samples, rate, to):
    ratio = Fraction(to / rate).limit_denominator(1000)
    return resample_poly(samples, ratio.numerator, ratio.denominator, window=("kaiser", 9))


def through_the_flows(samples, rate, nominal, bits, folder):
    """The shipped flows `compress` and `recover`, with the recording as the source."""
    wav, stored = folder / "in.wav", folder / "measurements.fbcs"
    soundfile.write(wav, samples, rate, "FLOAT")
    shipped, sender = load_flow("compress").blocks, Graph()
    sender.add("file", "file_source", path=wav)
    changes = {"frame": {"nominal": nominal, "reporting_rate": nominal / 10}}
    changes["store"] = {"path": stored, "bits": bits}
    for name in ("filter", "frame", "project", "store"):
        sender.add(name, shipped[name].type_name, **shipped[name].given() | changes.get(name, {}))
    sender.connect(*sender.blocks)
    streams, filtered = outputs(sender, "filter")
    receiver = load_flow("recover")
    for name, path in {
        "stored": stored,
        "log": folder / "out.csv",
        "wav": folder / "out.wav",
    }.items():
        receiver.set(name, "path", path)
    _, phasors, rebuilt = outputs(receiver, "omp", "rebuild")
    return stored.stat().st_size, phasors, rebuilt, filtered, streams["filter"].sample_rate


def compression(name, folder):
    samples, rate, nominal = stretch(name)

    def measured(values, at):
        return estimate(values, at, "gridless", nominal, nominal / 10, cycles=10)

    def row(method, size, waveform, true, phasors):
        own, other = paired(phasors, reference)
        tve = rms(phasors.phasor.ravel()[own] / reference.phasor[other] - 1)
        error = rms(waveform - true) / np.std(true)
        figures = f"{size * rate / len(samples):.0f}", f"{100 * error:.2g}", f"{100 * tve:.2g}"
        report(f"{name}: {method}", *figures)

    reference = measured(samples, rate)
    row("FLAC", flac_bytes(samples, rate), samples, samples, reference)
    for bits in (32, 16):
        size, phasors, rebuilt, filtered, slower = through_the_flows(
            samples, rate, nominal, bits, folder
        )
        true = filtered.values[rebuilt.start - filtered.start :][: len(rebuilt)]
        row(f"measurements, {bits} bits", size, rebuilt.values, true, phasors)
    if rate > DECIMATED:
        # Half scale leaves room for the overshoot of a clipped wave.
        few = np.rint(resampled(samples, rate, DECIMATED) * 2**14) / 2**15
        back = resampled(2 * few, DECIMATED, slower)[rebuilt.start : rebuilt.end, None]
        for method, size in (("16 bits", 2 * len(few)), ("FLAC", flac_bytes(few, DECIMATED))):
            row(f"decimated, {method}", size, back, true, measured(2 * few, DECIMATED))


def main():
    agreement()
    atoms()
    report("recording and method", "bytes a second", "waveform error, %", "RMS TVE, %")
    with tempfile.TemporaryDirectory() as folder:
        for name in list(MAINS)[:3]:
            compression(name, Path(folder))


if __name__ == "__main__":
    main()
