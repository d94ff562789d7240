"""Makes chain.png, step.png and fault.png from runs of the product."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from picture import recording, save_figure

import flowblocks

RIVALS = {
    "The standard's filters": ("iec-p", "iec-m"),
    "The papers' methods": ("cs-ewtfm", "cs-tfm"),
}
COLOURS = {"iec-p": "C1", "iec-m": "C3", "cs-ewtfm": "C2", "cs-tfm": "C4", "gridless": "C0"}


def collected(graph, *names):
    kept = [graph.add(f"{name}-kept", flowblocks.Collector()) for name in names]
    for name, collector in zip(names, kept, strict=True):
        graph.connect(name, collector.name)
    flowblocks.Run(graph, duration=1.5, on_notice=lambda *_: None).run()
    return kept


def chain():
    graph = without_sinks(flowblocks.load_flow("cs-chirplet"))
    mains, lms, frame, project, omp = collected(graph, "mains", "lms", "frame", "project", "omp")
    report = np.abs(frame.time - 1).argmin()
    window, measurements = frame.data.values[report, 0], project.data.values[report, 0]
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots(3, 2).ravel()
    for panel, stage in zip(axes, (mains, lms), strict=False):
        shown = (stage.time >= 0.96) & (stage.time < 1.04)
        panel.plot(stage.time[shown], stage.data.values[shown, 0])
        panel.set(xlabel="time (s)", ylabel="V")
    axes[2].plot(window, lw=1)
    axes[2].set(xlabel="sample", ylabel="V")
    axes[3].vlines(range(len(measurements)), 0, measurements)
    axes[3].set(xlabel="measurement")
    result = omp.result
    tones = [result.frequency[report], *result.component_frequency[report]]
    sizes = np.abs([result.phasor[report], *result.component_phasor[report]])
    axes[4].stem(tones, sizes, basefmt=" ")
    axes[4].set(
        xlabel="frequency (Hz)", ylabel="RMS (V)", xlim=(0, 300), yscale="log", ylim=(0.1, 1000)
    )
    axes[5].plot(omp.time, 48 + omp.time, "k", lw=0.8, label="true")
    axes[5].plot(omp.time[::3], result.frequency[::3], ".", label="measured")
    axes[5].set(xlabel="time (s)", ylabel="frequency (Hz)")
    axes[5].legend()
    titles = [
        "1. The input: harmonics, a tone at 76 Hz, noise",
        "2. lms takes out the harmonics",
        f"3. frame cuts a window of {len(window)} samples",
        f"4. gaussian_projector keeps {len(measurements)} measurements",
        "5. omp finds the tones from those alone",
        "6. Each window gives one report of the ramp",
    ]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, loc="left", size=10)
    save_figure(figure, "chain.png")


def without_sinks(flow):
    """The same flow, writing no file."""
    graph = flowblocks.Graph()
    names = [name for name in flow.blocks if name not in ("log", "errors")]
    for name in names:
        graph.add(name, flow.block(name))
    graph.connect(*names)
    return graph


def trace(panel, result, values, preset):
    """A line, with a cross on each flagged report."""
    time, style = 1000 * result.time, {"color": COLOURS[preset]}
    panel.plot(time, values, ".-", ms=3, lw=2 if preset == "gridless" else 1, label=preset, **style)
    panel.plot(time[~result.valid], values[~result.valid], "x", ms=5, **style)


def comparison(name, title, samples, rate, span, volts, hertz):
    """The waveform, and the RMS and frequency by each method with its usual settings."""
    figure = Figure(figsize=(9, 6.2), layout="constrained")
    figure.suptitle(f"{title}; × marks a flagged report", size=11)
    axes = figure.subplots(3, 2, sharex=True, sharey="row", height_ratios=(1, 2, 2))
    ours = interleaved(samples, rate, "gridless")
    for (wave, size, frequency), (family, presets) in zip(axes.T, RIVALS.items(), strict=True):
        wave.plot(1000 * np.arange(len(samples)) / rate, samples, "0.4", lw=0.8)
        wave.set_title(family, size=10)
        results = {preset: interleaved(samples, rate, preset) for preset in presets}
        for preset, result in (results | {"gridless": ours}).items():
            trace(size, result, result.magnitude, preset)
            trace(frequency, result, result.frequency, preset)
        size.legend(fontsize=9)
        frequency.set(xlabel="time (ms)", xlim=span, ylim=hertz)
        size.set(ylim=volts)
    for panel, label in zip(axes[:, 0], ("V", "RMS (V)", "frequency (Hz)"), strict=True):
        panel.set_ylabel(label)
    save_figure(figure, name)


def interleaved(samples, rate, preset, runs=8):
    """Several runs at 50 reports a second, each starting later, as the standard's step test has.

    A higher reporting rate would instead change the M-class filter.
    """
    columns = []
    for skipped in np.arange(runs) * round(rate / 50 / runs):
        found = flowblocks.estimate(samples[skipped:], rate, preset)
        columns.append(
            (found.time + skipped / rate, abs(found.phasor), found.frequency, found.valid)
        )
    joined = [np.concatenate(column) for column in zip(*columns, strict=True)]
    return np.sort(np.rec.fromarrays(joined, names="time,magnitude,frequency,valid"), order="time")


def step():
    time = np.arange(2400) / 4800
    phasor = 230 * np.where(time < 0.2513, 1, 0.9 * np.exp(1j * np.radians(10)))
    samples = (2**0.5 * phasor * np.exp(2j * np.pi * 50 * time)).real
    samples += np.random.default_rng(0).normal(0, 230 * 10 ** (-70 / 20), len(time))
    title = "A synthetic step of −10 % and 10°, at 70 dB"
    comparison("step.png", title, samples, 4800, (180, 325), (202, 238), (49.6, 51.5))


def fault():
    """A real fault's voltage and current, by gridless and by a DFT of one cycle."""
    with np.load(recording("rte_faults.npz", "faults")) as file:
        samples = file[file.files[0]][11, :, :3200].T * np.repeat([18.310e-3, 4.314e-3], 3)
    rate, cycle = 6400, 128
    time = 1000 * np.arange(len(samples)) / rate
    found = flowblocks.estimate(samples, rate, reporting_rate=400)
    turned = samples * np.exp(-2j * np.pi * np.arange(len(samples)) / cycle)[:, None]
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    figure.suptitle("A real fault on a 90 kV line; × marks a flagged report", size=11)
    axes = figure.subplots(2, 2, sharex=True, height_ratios=(2, 3))
    for (wave, size), channel, name, unit in zip(
        axes.T, (1, 4), ("Vb", "Ib"), ("kV", "kA"), strict=True
    ):
        wave.plot(time, samples[:, channel], "0.4", lw=0.8)
        wave.set_ylabel(f"{name} ({unit})")
        dft = np.abs(np.convolve(turned[:, channel], np.ones(cycle), "same")) * 2**0.5 / cycle
        size.plot(time, dft, "C1", lw=1.2, label="one-cycle DFT")
        at, rms = 1000 * found.time, np.abs(found.phasor[:, channel])
        spread, flagged = 2 * found.phasor_uncertainty[:, channel], ~found.valid[:, channel]
        size.vlines(at, rms - spread, rms + spread, "C0", alpha=0.3, lw=2)
        size.plot(at[~flagged], rms[~flagged], "C0o", ms=3.5, label="gridless, ± 2 uncertainties")
        size.plot(at[flagged], rms[flagged], "C0x", ms=4)
        size.set(
            xlabel="time (ms)", ylabel=f"RMS ({unit})", xlim=(255, 400), ylim=(0, 1.3 * dft.max())
        )
    axes[1, 1].legend(fontsize=8, loc="center", bbox_to_anchor=(0.45, 0.3))
    save_figure(figure, "fault.png")


def sweep():
    grid = {
        "project.ratio": np.arange(3, 25, 3) / 100,
        "mains.random_tones": [1, 2, 4, 6, 8, 10, 12, 14],
    }
    figure = flowblocks.sweep("sparse", grid, seeds=10).plot("success_share")
    figure.savefig(Path(__file__).with_name("sweep.png"), dpi=150)


if __name__ == "__main__":
    chain()
    step()
    fault()
    sweep()
