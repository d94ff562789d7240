"""The LMS filter: its input and output, its error over time, and its weights."""

import math

import numpy as np

from flowblocks.blocks.conditioning.lms import Lms
from flowblocks.core.chunks import Samples

from ..live.probes import SampleProbe
from ..live.scene import Scene
from ..live.sweep import last_rising_edge
from ..theme import theme
from ..views.traces import Marker, Picture, Trace
from .panel import Panel, Shown, feeder, stems

_CYCLES, _SECONDS = 3, 5
_LOWEST = 1e-3
"""The foot of the logarithmic plots, in percent."""


def show(scene: Scene, name: str) -> Shown | None:
    """None until the filter has given some output."""
    block, before, after = scene.graph.blocks[name], feeder(scene, name), scene.samples(name)
    assert isinstance(block, Lms)
    if not (after and (given := scene.samples(before)) and (error := block.recent_error())):
        return None
    channel, taught = scene.channel_in(after), bool(scene.graph.feeder(name, "desired"))
    rate = after.stream.sample_rate
    instant = min(scene.instant - scene.ahead(after), after.newest)
    end = round(instant * rate) + 1
    panels = [
        _waveforms(given, after, channel, round(rate / after.stream.nominal), end),
        _error(block, error[: max(0, end - error.start)], after, channel, taught),
        _taps(block, channel) if taught else _harmonics(block, channel),
    ]
    return Shown(panels, instant)


def _waveforms(
    given: SampleProbe, cleaned: SampleProbe, channel: int, cycle: int, end: int
) -> Panel:
    latest = end - _CYCLES * cycle - 1
    first, values = cleaned.read(latest - 2 * cycle, latest)
    edge = last_rising_edge(values[:, channel])
    begin = latest if edge is None else first + edge
    rate, traces = cleaned.stream.sample_rate, []
    for name, probe, colour in (
        ("input", given, theme().trace(1)),
        ("output", cleaned, theme().trace(0)),
    ):
        first, values = probe.read(int(begin), int(begin) + _CYCLES * cycle + 1)
        x = 1e3 * (first + np.arange(len(values)) - begin) / rate
        traces.append(Trace(name, x, values[:, channel], colour))
    if len(traces[0].x) == len(traces[1].x):
        traces.insert(0, Trace("removed", x, traces[0].y - traces[1].y, theme().dim))
    unit = cleaned.stream.channels[channel].unit
    return Panel(Picture("ms", unit, traces), (0.0, 1e3 * _CYCLES * cycle / rate))


def _error(block: Lms, error: Samples, cleaned: SampleProbe, channel: int, taught: bool) -> Panel:
    """One point a cycle."""
    rate, colours = cleaned.stream.sample_rate, theme()
    cycle = round(rate / cleaned.stream.nominal)
    error = error[-round(_SECONDS * rate) :]
    error = error[-error.start % cycle :]
    count = len(error) // cycle
    squares = error.values[: count * cycle, channel].reshape(count, cycle) ** 2
    percent = 100 * np.sqrt(squares.mean(axis=1))
    if taught:
        _, output = cleaned.read(cleaned.end - cycle, cleaned.end)
        percent /= np.std(output[:, channel]) or np.nan
    seconds = (cycle * np.arange(1, count + 1) - len(error)) / rate
    picture = Picture("s", "% of output", [Trace("error", seconds, percent, colours.trace(2))])
    if not taught and block.max_error < 100:
        limit = np.array([-_SECONDS, 0.0]), np.full(2, block.max_error)
        picture.traces.append(Trace("limit", *limit, colours.text, dashed=True))
    picture.floor = _LOWEST
    return Panel(picture, (-_SECONDS, 0), (_LOWEST, 100), log=True)


def _harmonics(block: Lms, channel: int) -> Panel:
    weights, colour = block.weights(channel), theme().trace(3)
    if len(weights) < 2:
        return Panel(Picture(absent="No weights: the filter has found no fundamental."), (0, 1))
    percent = 100 * weights / weights[1]
    picture = Picture("harmonic", "% of fundamental", floor=_LOWEST)
    picture.traces.append(stems("weights", percent, colour))
    for order in np.argsort(-percent)[1:4]:
        if percent[order] > 0.1:
            text = f"{percent[order]:.{1 - min(1, math.floor(math.log10(percent[order])))}f}"
            picture.markers.append(Marker(float(order), float(percent[order]), text, colour))
    return Panel(picture, (-0.7, len(weights) - 0.3), (_LOWEST, 300), log=True)


def _taps(block: Lms, channel: int) -> Panel:
    taps = block.weights(channel)
    picture = Picture("samples of delay", "", [stems("weights", taps, theme().trace(3))])
    return Panel(picture, (-1, len(taps)))
