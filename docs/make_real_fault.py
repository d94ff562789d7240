"""Makes real-fault.png: the waveforms of the tutorial's fault, under the names from its story."""

import matplotlib.pyplot as plt
import numpy as np
from picture import recording, save_figure

from flowblocks import Channel, Samples, Stream
from flowblocks.analysis.story import Story

RATE = 6400


def main():
    (faults,) = np.load(recording("rte_faults.npz", "faults")).values()
    values = faults[7].T * np.repeat([18.310, 4.314], 3)
    channels = tuple(Channel(kind + phase, unit) for kind, unit in ("VV", "IA") for phase in "abc")
    story = Story(3)
    story(Stream(RATE, channels), Samples(start=0, values=values))

    figure, axes = plt.subplots(2, sharex=True, figsize=(9, 4.5))
    for first, unit, plot in zip((0, 3), ("kV", "kA"), axes, strict=True):
        for n in range(first, first + 3):
            time = np.arange(len(values)) / RATE
            plot.plot(time, values[:, n] / 1000, linewidth=0.6, label=channels[n].name)
        plot.set(xlim=(0.2, 1.4), ylabel=unit)
        plot.legend(loc="lower center", ncols=3, frameon=False)
    for line in story.finish():
        for plot in axes:
            plot.axvline(line.time, color="black", linewidth=0.8, linestyle="--")
        name = line.text.partition(":")[0]
        axes[0].text(line.time, 1.04, name, transform=axes[0].get_xaxis_transform())
    axes[1].set_xlabel("seconds")
    save_figure(figure, "real-fault.png")


if __name__ == "__main__":
    main()
