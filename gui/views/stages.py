"""The Stage view: three plots that show the work of the block that is selected."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from PyQt5.QtWidgets import QSizePolicy

from flowblocks.blocks.conditioning.lms import Lms
from flowblocks.blocks.estimation.pursuit import Pursuing
from flowblocks.core.chunks import Frames, Reports, Samples
from flowblocks.core.graph import Graph
from flowblocks.core.streams import Stream
from flowblocks.dsp.arrays import Floats
from flowblocks.dsp.pursuit.atoms import MAX_CHIRP, Atoms
from flowblocks.dsp.pursuit.estimator import Pursuit
from flowblocks.dsp.pursuit.fit import Models, analytic_atoms, waveform
from flowblocks.dsp.pursuit.plain import PlainPursuit

from ..live.lineage import upstream
from ..live.probes import SampleProbe
from ..live.scene import Scene
from ..plot.picture import Marker, Picture, Range, Trace
from ..plot.plot import Plot
from ..theme import theme
from ..wording import number
from .scope import last_rising_edge
from .view import View

_CYCLES, _SECONDS = 3, 5
_LOWEST = 1e-3
"""The foot of the logarithmic plots, in percent."""
_ROWS, _COLUMNS = 4, 120
_MOST_EXAMPLES = 5
_POINTS = 101
_FAINT = 0.1
"""An atom is drawn where its envelope is over this share of its peak."""


class Shown(NamedTuple):
    """A stage's plots, and the report or the time that they describe."""

    pictures: list[Picture]
    at: Reports | float


class Framed(NamedTuple):
    """The newest frame on a wire."""

    frame: Frames
    stream: Stream
    channel: int

    @property
    def values(self) -> Floats:
        """Of the chosen channel: samples, or measurements."""
        return np.asarray(self.frame.values[0, self.channel])

    @property
    def unit(self) -> str:
        """Of the chosen channel."""
        return self.stream.channels[self.channel].unit

    @property
    def milliseconds(self) -> Floats:
        """Of each sample, from the window's middle."""
        half = self.stream.framed.length // 2
        return np.asarray(1e3 * np.arange(-half, half + 1) / self.stream.sample_rate)

    @property
    def span(self) -> Range:
        """From the first sample to the last, in milliseconds."""
        return float(self.milliseconds[0]), float(self.milliseconds[-1])


def feeder(scene: Scene, name: str) -> str:
    """The block before one, along its first input."""
    return next(upstream(scene.graph, name), "")


def newest_window(scene: Scene, name: str) -> Framed | None:
    """None until a frame has left the block under its present settings."""
    if not (probe := scene.reports(name)):
        return None
    stream, frame = probe.stream, scene.report(probe)
    framing = stream.framed
    width = framing.length if framing.operator is None else len(framing.operator)
    if not isinstance(frame, Frames) or frame.values.shape[2] != width:
        return None
    return Framed(frame, stream, scene.channel_in(probe))


def true_samples(scene: Scene, name: str, window: Framed) -> Floats | None:
    """The samples that the window was cut from, if the run has them."""
    probe = next(filter(None, map(scene.samples, upstream(scene.graph, name))), None)
    if probe is None:
        return None
    half, frame = window.stream.framed.length // 2, window.frame
    middle = round(float(frame.time[0] - frame.offset[0]) * window.stream.sample_rate)
    _, values = probe.read(middle - half, middle + half + 1)
    return values[:, window.channel] if len(values) == 2 * half + 1 else None


def stems(name: str, values: Floats, colour: str, first: int = 0, base: float = 0.0) -> Trace:
    """An upright line for each value, numbered from `first`."""
    ends = np.column_stack([np.full(len(values), base), values, np.full(len(values), np.nan)])
    return Trace(
        name, np.repeat(first + np.arange(len(values), dtype=float), 3), ends.ravel(), colour
    )


def show_lms(scene: Scene, name: str) -> Shown | None:
    """None until the filter has given some output."""
    block, before, after = scene.graph.blocks[name], feeder(scene, name), scene.samples(name)
    assert isinstance(block, Lms)
    if not (after and (given := scene.samples(before)) and (error := block.recent_error())):
        return None
    channel, taught = scene.channel_in(after), bool(scene.graph.feeder(name, "desired"))
    rate = after.stream.sample_rate
    instant = min(scene.instant - scene.ahead(after), after.newest)
    end = round(instant * rate) + 1
    pictures = [
        _waveforms(given, after, channel, round(rate / after.stream.nominal), end),
        _error(block, error[: max(0, end - error.start)], after, channel, taught),
        _taps(block, channel) if taught else _harmonics(block, channel),
    ]
    return Shown(pictures, instant)


def _waveforms(
    given: SampleProbe, cleaned: SampleProbe, channel: int, cycle: int, end: int
) -> Picture:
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
    return Picture("ms", unit, traces, x_range=(0.0, 1e3 * _CYCLES * cycle / rate))


def _error(block: Lms, error: Samples, cleaned: SampleProbe, channel: int, taught: bool) -> Picture:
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
    return replace(picture, x_range=(-_SECONDS, 0), y_range=(_LOWEST, 100), log_y=True)


def _harmonics(block: Lms, channel: int) -> Picture:
    weights, colour = block.weights(channel), theme().trace(3)
    if len(weights) < 2:
        return Picture(absent="No weights: the filter has found no fundamental.")
    percent = 100 * weights / weights[1]
    picture = Picture("harmonic", "% of fundamental", floor=_LOWEST)
    picture.traces.append(stems("weights", percent, colour))
    for order in np.argsort(-percent)[1:4]:
        if percent[order] > 0.1:
            text = f"{percent[order]:.{1 - min(1, math.floor(math.log10(percent[order])))}f}"
            picture.markers.append(Marker(float(order), float(percent[order]), text, colour))
    return replace(picture, x_range=(-0.7, len(weights) - 0.3), y_range=(_LOWEST, 300), log_y=True)


def _taps(block: Lms, channel: int) -> Picture:
    taps = block.weights(channel)
    picture = Picture("samples of delay", "", [stems("weights", taps, theme().trace(3))])
    return replace(picture, x_range=(-1, len(taps)))


def show_projector(scene: Scene, name: str) -> Shown | None:
    """None until a frame has been projected."""
    window = newest_window(scene, name)
    if window is None or (matrix := window.stream.framed.operator) is None:
        return None
    colours, (kept, length) = theme(), matrix.shape
    whole = Picture("ms", window.unit, key=[(f"window: N = {length} samples", colours.trace(0))])
    if (samples := true_samples(scene, name, window)) is not None:
        whole.traces.append(Trace("window", window.milliseconds, samples, colours.trace(0)))

    rows = Picture("column", "row", key=[(f"corner of the {kept} × {length} matrix", colours.text)])
    for place, row in enumerate(matrix[:_ROWS, :_COLUMNS] * np.sqrt(kept) / 7, 1):
        columns = np.arange(1.0, len(row) + 1)
        rows.traces.append(Trace(f"row {place}", columns, place + row, colours.trace(3)))

    measured = Picture("measurement", window.unit)
    measured.traces.append(stems("measurements", window.values, colours.trace(1), first=1))
    measured.key = [(f"M = {kept} of {length}, or {kept / length:.0%}", colours.trace(1))]
    each_second = kept * window.stream.framed.reporting_rate
    rates = f"{each_second:.0f}/s for {window.stream.sample_rate:.0f} samples/s"
    saving = each_second < window.stream.sample_rate
    measured.notes.append((rates, colours.text if saving else colours.warning))
    pictures = [
        replace(whole, x_range=window.span),
        replace(rows, x_range=(1, min(length, _COLUMNS)), y_range=(0.4, _ROWS + 0.6)),
        replace(measured, x_range=(0, kept + 1)),
    ]
    return Shown(pictures, window.frame)


def show_dictionary(scene: Scene, name: str) -> Shown | None:
    """None until a frame has passed."""
    window = newest_window(scene, name)
    if window is None or not isinstance(atoms := window.stream.framed.dictionary, Atoms):
        return None
    x, colours = window.milliseconds, theme()
    times = x / x[-1]

    examples = _examples(atoms, times)
    shapes = Picture("ms", "", key=[(f"{atoms.kind} atoms", colours.text)])
    for place, (label, values) in enumerate(examples.items()):
        level, colour = len(examples) - place, colours.trace(place)
        shapes.traces.append(Trace(label, x, level + 0.3 * values, colour))
        shapes.markers.append(Marker(0.0, level + 0.1, label, colour))

    envelopes = _envelopes(atoms, times)
    count = f"{len(envelopes)} envelope" + "s" * (len(envelopes) > 1)
    outlines = Picture("ms", "", key=[(count, colours.text)])
    outlines.traces += [Trace(label, x, y, colours.trace(n)) for label, (y, n) in envelopes.items()]

    chirps = atoms.chirps()
    count = f"{len(chirps)} chirp rates" if len(chirps) > 1 else "no chirp on the grid"
    sweeps = Picture("ms", "Hz", key=[(count, colours.text)])
    for chirp in chirps:
        sweep = atoms.nominal + chirp * x / 1e3
        sweeps.traces.append(Trace(f"{chirp:.3g} Hz/s", x, sweep, colours.trace(2)))
    sweeps.notes.append((f"repeated every {atoms.resolution:g} Hz", colours.dim))
    if atoms.kind == "chirplet" and len(chirps) == 1:
        sweeps.notes.append(("too short to show a chirp", colours.warning))
    reach = 1.3 * max(MAX_CHIRP * atoms.half_span, atoms.resolution)
    pictures = [
        replace(shapes, x_range=window.span, y_range=(0.5, len(examples) + 0.9), y_ticks=[]),
        replace(outlines, x_range=window.span),
        replace(
            sweeps, x_range=window.span, y_range=(atoms.nominal - reach, atoms.nominal + reach)
        ),
    ]
    return Shown(pictures, window.frame)


def _examples(atoms: Atoms, times: Floats) -> dict[str, Floats]:
    """At the nominal frequency, by their labels."""
    phase = atoms.omega(atoms.nominal) * times
    if not atoms.gaussian:
        tones = {f"harmonic {h}": np.cos(h * phase) for h in range(2, atoms.comb_size + 1)}
        terms = {f"order {k}": times**k * np.cos(phase) for k in range(atoms.order + 1)}
        return dict(
            [*terms.items()][: 1 if tones else _MOST_EXAMPLES]
            + [*tones.items()][: _MOST_EXAMPLES - 1]
        )
    span, steepest = 1e3 * atoms.half_span, max(atoms.chirps())
    found = {"flat": np.cos(phase)}
    if steepest:
        swept = phase + math.pi * steepest * (atoms.half_span * times) ** 2
        found[f"{steepest:g} Hz/s"] = np.cos(swept)
    for scale, position in (atoms.envelopes[5], atoms.envelopes[-2]):
        label = f"{scale * span:.3g} ms wide at {position * span:.3g} ms"
        found[label] = _gaussian(times, scale, position) * np.cos(phase)
    return found


def _envelopes(atoms: Atoms, times: Floats) -> dict[str, tuple[Floats, int]]:
    """Each with the number of its colour: Gaussians of one scale share it."""
    if not atoms.gaussian:
        return {f"order {k}": (times**k, k) for k in range(atoms.order + 1)}
    scales = sorted({scale for scale, _ in atoms.envelopes}, reverse=True)
    return {
        f"scale {s:g} at {u:.2g}": (_gaussian(times, s, u), scales.index(s))
        for s, u in atoms.envelopes
    }


def _gaussian(times: Floats, scale: float, position: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((times - position) / scale) ** 2))


class PursuitStage:
    """Keeps its pursuit for as long as the frames and the settings stay the same."""

    def __init__(self) -> None:
        self._made: tuple[object, Pursuit | PlainPursuit] | None = None

    def __call__(self, scene: Scene, name: str) -> Shown | None:
        """None until the block has given output, by when its kernels are compiled."""
        block, window = scene.graph.blocks[name], newest_window(scene, feeder(scene, name))
        assert isinstance(block, Pursuing)
        if window is None or name not in scene.probes:
            return None
        key = window.stream.framing, block.given()
        if self._made is None or self._made[0] != key:
            self._made = key, block.pursuits(window.stream, lambda _: None)()
        pursuit = self._made[1]
        if isinstance(pursuit, PlainPursuit):  # A user's atoms have no place in time and frequency.
            half = window.stream.framed.length // 2
            whole = pursuit.waveforms(window.values[None].copy()).at(0, np.arange(-half, half + 1))
            return Shown([_rebuilt(scene, name, whole, window)], window.frame)
        models = pursuit.models(window.values[None].copy())
        if not models.size[0]:
            absent = Picture(absent="No atoms: this window has a gap, or no signal.")
            return Shown([absent], window.frame)
        pictures = [
            _plane(models, window),
            _residuals(pursuit, models, block.tolerance),
            _rebuilt(
                scene, name, waveform(models, 0, window.milliseconds / window.span[1]), window
            ),
        ]
        return Shown(pictures, window.frame)


def _plane(models: Models, window: Framed) -> Picture:
    """Each atom is its frequency over time, in a band as wide as its envelope is high."""
    times, half_span = np.linspace(-1, 1, _POINTS), window.span[1] / 1e3
    sizes = np.abs(analytic_atoms(models, 0, times))
    x, count = 1e3 * half_span * times, len(sizes)
    picture = Picture("ms", "Hz", key=[(f"{count} atom{'s' * (count > 1)}", theme().text)])
    top = 2 * window.stream.framed.nominal
    for slot, size in enumerate(sizes):
        linear, quadratic = models.linear[0, slot], models.quadratic[0, slot]
        hertz = (linear.imag + 2 * quadratic.imag * times) / (math.tau * half_span)
        share = size / (size.max() or 1)
        width = share * math.sqrt(3 - 2 * min(quadratic.real, 0)) / (math.tau * half_span)
        hertz[share < _FAINT] = np.nan
        colour, visible = theme().trace(slot), np.flatnonzero(share >= _FAINT)
        if not len(visible):
            continue
        centre = np.average(range(_POINTS), weights=share**2)
        middle = visible[np.abs(visible - centre).argmin()]
        label = f"{slot + 1}: {number(hertz[middle], '.4g', 'Hz')}"
        label += f", {number(size[middle] / math.sqrt(2), '.3g', window.unit)}"
        spread = hertz - width, hertz + width
        picture.traces.append(Trace(f"atom {slot + 1}", x, hertz, colour, spread=spread))
        # Labels stand at alternate sides, so that those of neighbouring atoms both show.
        aside = (25 if slot % 2 else -25) * (len(visible) == _POINTS)
        at = min(max(middle + aside, 0), _POINTS - 1)
        picture.markers.append(Marker(float(x[at]), float(hertz[at]), label, colour))
        top = max(top, np.fmax.reduce(hertz + width))
    step = 2 * window.stream.framed.nominal
    return replace(picture, x_range=window.span, y_range=(0, step * math.ceil(1.15 * top / step)))


def _residuals(pursuit: Pursuit, models: Models, tolerance: float) -> Picture:
    percent, colours = np.maximum(100 * pursuit.residuals(models, 0), _LOWEST), theme()
    counts = np.arange(len(percent), dtype=float)
    span = -0.3, max(4, counts[-1]) + 0.5
    picture = Picture("atoms", "%", [Trace("residual", counts, percent, colours.text)])
    limit = np.array(span), np.full(2, max(100 * tolerance, _LOWEST))
    picture.traces.append(Trace("tolerance", *limit, colours.dim, dashed=True))
    for count, left in enumerate(percent[1:], 1):
        picture.markers.append(Marker(count, left, number(left, ".2g"), colours.trace(count - 1)))
    return replace(picture, x_range=span, y_range=(_LOWEST, 200), log_y=True)


def _rebuilt(scene: Scene, name: str, rebuilt: Floats, window: Framed) -> Picture:
    x, colours = window.milliseconds, theme()
    picture = Picture("ms", window.unit)
    if (true := true_samples(scene, name, window)) is not None:
        picture.traces.append(Trace("true", x, true, colours.trace(1)))
        error = np.sqrt(np.mean((rebuilt - true) ** 2)) / (np.std(true) or np.nan)
        picture.notes.append((f"RMS error {number(100 * error, '.2g')} %", colours.text))
    picture.traces.append(Trace("rebuilt", x, rebuilt, colours.text, dashed=true is not None))
    return replace(picture, x_range=window.span)


Stage = Callable[[Scene, str], Shown | None]

_STAGES: dict[str, Callable[[], Stage]] = {
    "lms": lambda: show_lms,
    "gaussian_projector": lambda: show_projector,
    "dictionary": lambda: show_dictionary,
    "omp": PursuitStage,
    "rebuild": PursuitStage,
}
_HINT = (
    "Select an lms, gaussian_projector, dictionary, omp or rebuild block in the flowgraph to see "
    "its work. The flow cs-chirplet has the first four."
)


def has_stage(graph: Graph, name: str) -> bool:
    """Whether the view has something to show for a block."""
    working = name in graph.blocks and name not in graph.bypassed
    return working and graph.blocks[name].type_name in _STAGES


class StageView(View):
    """It stays with the last such block while others are selected, to show what they do to it."""

    title = "Stage"
    each_tenth = True

    def __init__(self) -> None:
        super().__init__(Plot(), Plot(), Plot())
        for plot in self.plots:  # Or one that was once shown alone would stay the widest.
            plot.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Expanding)
        self._stages = {kind: make() for kind, make in _STAGES.items()}
        self.block = ""

    def keep_up(self, scene: Scene) -> None:
        if has_stage(scene.graph, scene.selected) and scene.selected != self.block:
            self.block = scene.selected
            self.reset_plots()

    def draw(self, scene: Scene) -> None:
        self.keep_up(scene)
        name = self.block
        if not has_stage(scene.graph, name):
            self._display([Picture(absent=_HINT)])
        elif shown := self._stages[scene.graph.blocks[name].type_name](scene, name):
            shown.pictures[-1].flag = scene.staleness(scene.probes[name])
            self._display(shown.pictures)
            if isinstance(shown.at, float):
                self.stands_at(shown.at, scene.utc_ns, name)
            else:
                self.describes(shown.at, name)
        else:
            self._display([Picture(absent=scene.lack(name, ""))])

    def _display(self, pictures: list[Picture]) -> None:
        for plot, picture in zip_longest(self.plots, pictures):
            plot.display(picture or Picture(absent=_HINT))
            plot.setVisible(picture is not None)
