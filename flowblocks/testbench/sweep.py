"""Runs a flow over a grid of settings and seeds."""

import hashlib
import json
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowblocks import __version__
from flowblocks.blocks.estimation.presets import block_for, wiring
from flowblocks.blocks.estimation.scoring import Score
from flowblocks.core.block import Block, Source
from flowblocks.core.chunks import Phasors
from flowblocks.core.composite import require_connected
from flowblocks.core.errors import FlowError, RunError, suggest
from flowblocks.core.files import is_device, lock, require_free, require_writable, stamp
from flowblocks.core.graph import Graph
from flowblocks.core.parameters import facts
from flowblocks.core.registry import Plugin, is_loadable, loaded_plugins, plugin_files
from flowblocks.core.run import Run
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Stream
from flowblocks.core.threads import usable_cores
from flowblocks.core.workers import sharing
from flowblocks.flow.catalogue import load_flow
from flowblocks.flow.flowfile import flow_text, parse_flow
from flowblocks.flow.plugins import ensure_loaded
from flowblocks.testbench.standard.subject import judged_block
from flowblocks.testbench.sweep_table import SweepTable, Totals

MAX_COMBINATIONS, MAX_RUNS = 10_000, 100_000
_SAVE_SECONDS = 2.0
_WARM_UP_SECONDS = 0.1

Settings = tuple[tuple[str, Any], ...]
"""Each `BLOCK.PARAM` with its value."""

_warm: set[str] = set()


@dataclass(frozen=True)
class _Experiment:
    """What all the runs share. It is plain data, so that it can go to any worker."""

    text: str
    folder: Path
    judged: str
    duration: float | None
    skip: float
    plugins: tuple[Plugin, ...] = field(default_factory=loaded_plugins)
    version: str = __version__


class _Job(NamedTuple):
    experiment: _Experiment
    settings: Settings
    seed: int
    row: int


def sweep(
    flow: Graph | Path | str,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    *,
    output: Path | str | None = None,
    block: str | None = None,
    duration: float | None = None,
    skip: float = 0.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> SweepTable:
    """Run every combination of the values in `vary`, whose keys are `BLOCK.PARAM`, on each seed.

    Only what feeds the judged estimator runs. With `output`, the table is saved as it grows, and
    runs that were finished before are not repeated.
    """
    graph = flow if isinstance(flow, Graph) else load_flow(flow)
    grid = checked_grid(vary or {}, seeds)
    if jobs is not None and (scheduler is not None or jobs < 1):
        raise FlowError("give a number of jobs from 1, or a scheduler, but not both")
    experiment = _experiment(graph, grid, block, duration, skip)
    combinations = list(product(*grid.values()))
    settings = [_settings(graph, zip(grid, values, strict=True)) for values in combinations]
    readers = [each for each in Run(graph).flat.blocks.values() if each.path_parameters("read")]
    files = [_inputs(readers, each) for each in settings]
    path = None if output is None else Path(output)
    if path:
        require_free(path, {*filter(None, [graph.file]), *plugin_files()}.union(*files))
        require_writable(path)
    table = SweepTable(grid, seeds, _labels(graph, grid))
    workers = (jobs or usable_cores()) if scheduler is None else scheduler
    with ExitStack() as held:
        share = held.enter_context(sharing(workers, logging.getLogger("flowblocks").warning))
        journal = held.enter_context(_journal(path))
        common = hashlib.sha256(ascii(experiment).encode()).hexdigest()
        names = [ascii((common, s, [*map(stamp, f)])) for s, f in zip(settings, files, strict=True)]
        waiting = []
        for row, seed in product(range(len(settings)), range(seeds)):
            if totals := journal.get(names[row], seed):
                table.add(row, seed, totals)
                table.kept += 1
            else:
                waiting.append(_Job(experiment, settings[row], seed, row))
        progress(0, len(waiting))
        due = 0.0
        outcomes = held.enter_context(closing(share(_perform, waiting)))
        for done, (job, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Totals):
                journal.put(names[job.row], job.seed, outcome)
            table.add(job.row, job.seed, outcome if isinstance(outcome, Totals) else str(outcome))
            progress(done, len(waiting))
            # Not before something has worked: a slip should not wipe an earlier table at once.
            if path and not is_device(path) and time.monotonic() > due and table.has_results:
                table.save(path)
                due = time.monotonic() + _SAVE_SECONDS + len(settings) / 1000
        if path:
            table.save(path)
    return table


def checked_grid(vary: Mapping[str, Iterable[Any]], seeds: int) -> dict[str, list[Any]]:
    """The values as plain lists, unless they make too many runs."""
    if not isinstance(seeds, int) or seeds < 1:
        raise FlowError(f"the number of seeds must be a whole number from 1, not {seeds!r}")
    grid = {}
    for target, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise FlowError(f"{target} needs a list of values, not {values!r:.60}")
        first = zip(range(MAX_COMBINATIONS + 1), values, strict=False)
        plain = [each.item() if isinstance(each, np.generic) else each for _, each in first]
        grid[target] = list({repr(each): each for each in plain}.values())
        if not plain:
            raise FlowError(f"{target} has no values; give one or more")
    count = math.prod(map(len, grid.values()))
    if count > MAX_COMBINATIONS or count * seeds > MAX_RUNS:
        raise FlowError(
            f"{count} combinations on {seeds} seeds are over the limit of {MAX_COMBINATIONS} "
            f"combinations and {MAX_RUNS} runs; vary fewer values, or split the sweep"
        )
    return grid


def _experiment(
    graph: Graph, targets: Iterable[str], block: str | None, duration: float | None, skip: float
) -> _Experiment:
    """The part of the flow that is measured, once all that is sure to fail has been refused."""
    if not 0 <= skip < math.inf:
        raise FlowError(f"the time to skip must be a number of seconds from 0, not {skip}")
    running = graph.in_effect()
    judged = judged_block(running, block)
    needed = {judged}
    for name in reversed(running.order()):
        if name in needed:
            needed.update(wire.source for wire in running.wires if wire.target == name)
    part = running.without(running.blocks.keys() - needed)
    require_connected(part)
    for target in targets:
        _require_variable(graph, needed, target)
    for name, each in part.blocks.items():
        if not is_loadable(type(each)):
            problem = f"no worker can make the class {type(each).__name__}; put it in a plug-in"
            raise FlowError(problem, block=name)
    for name, each in Run(part, duration=duration).flat.blocks.items():
        if (isinstance(each, Source) and each.live) or STANDARD in Block.files(each, "read"):
            problem = "is live, so it cannot be repeated; sweep a synth_source or a recording"
            raise FlowError(problem, block=name, file=graph.label or graph.file)
        if each.serves_live or each.plays or each.path_parameters("write"):
            raise FlowError("writes, plays or serves, which a sweep cannot; remove it", block=name)
        ends = duration or getattr(each, "duration", True) or f"{name}.duration" in targets
        if isinstance(each, Source) and not ends:
            raise FlowError("is endless; give --duration SECONDS", block=name)
    return _Experiment(flow_text(part), part.folder.absolute(), judged, duration, skip)


def _require_variable(graph: Graph, needed: set[str], target: str) -> None:
    name, parameter, *_ = [*target.split("."), ""]
    if not parameter:
        raise FlowError(f"cannot vary '{target}'; write it as BLOCK.PARAM")
    known = [*graph.block(name).parameters().model_fields, "bypass"]
    if parameter not in known:
        raise FlowError(f"unknown parameter '{parameter}'; {suggest(parameter, known)}", block=name)
    if name not in needed:
        problem = "does not feed the estimator that is judged, so varying it would change nothing"
        raise FlowError(problem, block=name)


def _settings(graph: Graph, chosen: Iterable[tuple[str, Any]]) -> Settings:
    """With paths, which are given from the working folder, made absolute."""
    settings = []
    for target, value in chosen:
        name, _, parameter = target.partition(".")
        is_path = parameter in graph.blocks[name].path_parameters("read") and value is not None
        settings.append((target, Path(str(value)).expanduser().absolute() if is_path else value))
    return tuple(settings)


def _inputs(blocks: Iterable[Block], settings: Settings) -> list[Path]:
    """The files that a run may read, with the data that goes with a COMTRADE header."""
    named = [path for each in blocks for path in Block.files(each, "read")]
    named += [value for _, value in settings if isinstance(value, Path)]
    headers = [path for path in named if path.suffix.lower() == ".cfg"]
    return [*named, *(path.with_suffix(end) for path in headers for end in (".dat", ".DAT"))]


def _labels(graph: Graph, targets: Iterable[str]) -> dict[str, str]:
    """For a plot's axes: each target with its unit."""
    labels = {}
    for target in targets:
        name, _, parameter = target.partition(".")
        declared = graph.blocks[name].parameters().model_fields.get(parameter)
        unit = declared and facts(declared)["unit"]
        labels[target] = f"{target} ({unit})" if unit else target
    return labels


class _Journal:
    """The totals of each finished run, a line each, under a digest of all that decides them."""

    def __init__(self, lines: Iterable[bytes], append: Callable[[bytes], object]) -> None:
        self._append = append
        self._totals: dict[str, Totals] = {}
        for line in lines:
            with suppress(ValueError, TypeError):  # A line that was cut short is run again.
                key, *numbers = json.loads(line)
                self._totals[key] = Totals(*map(float, numbers))

    def get(self, name: str, seed: int) -> Totals | None:
        return self._totals.get(self._key(name, seed))

    def put(self, name: str, seed: int, totals: Totals) -> None:
        self._append(b"\n" + json.dumps([self._key(name, seed), *totals]).encode())

    @staticmethod
    def _key(name: str, seed: int) -> str:
        return hashlib.sha256(f"{name} {seed}".encode()).hexdigest()[:32]


def journal_of(output: Path) -> Path:
    """Where the runs behind a table are kept."""
    return output.with_name(f"{output.name}.runs")


@contextmanager
def _journal(output: Path | None) -> Iterator[_Journal]:
    if output is None or is_device(output):
        yield _Journal((), lambda line: None)
        return
    require_writable(journal_of(output))
    with journal_of(output).open("a+b", buffering=0) as file:
        if not lock(file.fileno()):
            raise FlowError(f"another run is writing '{output}'; stop it, or choose another name")
        file.seek(0)
        yield _Journal(file.read().splitlines(), file.write)


def _perform(job: _Job) -> Totals | str:
    """The totals of one run, or why there are none."""
    if job.experiment.version != __version__:
        wanted = job.experiment.version
        raise RunError(f"a worker has flowblocks {__version__}; install {wanted} on them all")
    try:
        ensure_loaded(job.experiment.plugins)
        _warm_up(job)
        return _measure(job)
    except (FlowError, RunError) as error:
        return str(error)
    except Exception as error:  # Whatever a user's block provokes must not end the sweep.
        return f"{type(error).__name__}: {error}"


def _warm_up(job: _Job) -> None:
    """A method's first run in a process loads its code, which is no part of its cost."""
    choices = [value for _, value in job.settings if isinstance(value, str | bool)]
    if (method := ascii((job.experiment, choices))) not in _warm:
        stream = _run(_graph(job), None).check()[job.experiment.judged]
        window = stream.framed.length / stream.sample_rate + 1 / stream.framed.reporting_rate
        _run(_graph(job), window + stream.latency + _WARM_UP_SECONDS).run()
        _warm.add(method)


def _run(graph: Graph, duration: float | None) -> Run:
    return Run(graph, duration=duration, realtime=False, on_notice=lambda *_: None)


def _graph(job: _Job) -> Graph:
    graph = parse_flow(job.experiment.text, folder=job.experiment.folder)
    graph.lines.clear()  # They are not those of the user's file.
    # A method is chosen first, so that the other settings are its own.
    for target, value in sorted(job.settings, key=lambda each: not each[0].endswith(".preset")):
        name, parameter, *within = target.split(".")
        if parameter == "preset" and graph.blocks[name].type_name == "estimator":
            _choose_method(graph, name, str(value))
            continue
        whole = graph.blocks[name].settings().get(parameter)
        graph.set(name, parameter, _with_item(whole, within, value, target))
    for name, block in graph.blocks.items():
        _advance_seeds(graph, name, block, job.seed)
    return graph


def _choose_method(graph: Graph, name: str, method: str) -> None:
    with graph.blaming(name):
        kind, settings = block_for(method)
    if kind == "estimator":
        graph.set(name, "preset", method)
        return
    stated = graph.blocks.pop(name).given()
    stated.pop("preset", None)
    port = next(iter(graph.add(name, kind, **stated, **settings).inputs))
    graph.wires = [
        wire._replace(port=port) if wire.target == name else wire for wire in graph.wires
    ]


def _with_item(whole: Any, within: Sequence[str], value: Any, target: str) -> Any:
    """A list or a mapping with one thing changed, however deep. Items count from 1."""
    if not within:
        return value
    key, *deeper = within
    if not isinstance(whole, list):
        whole = whole if isinstance(whole, dict) else {}
        return whole | {key: _with_item(whole.get(key), deeper, value, target)}
    if not key.isdecimal() or not 1 <= int(key) <= len(whole):
        raise FlowError(f"{target}: '{key}' must be an item's number, from 1 to {len(whole)}")
    items = list(whole)
    items[int(key) - 1] = _with_item(items[int(key) - 1], deeper, value, target)
    return items


def _advance_seeds(graph: Graph, name: str, block: Any, by: int) -> None:
    if isinstance(getattr(block, "seed", None), int) and "seed" in block.parameters().model_fields:
        graph.set(name, "seed", block.seed + by)
    elif block.type_name == "estimator" and "gaussian_projector" in wiring(block.preset, 50, 50):
        within = "gaussian_projector", "seed"
        seed = block.parts.get(within[0], {}).get("seed", 0) + by
        graph.set(name, "parts", _with_item(block.parts, within, seed, name))


def _measure(job: _Job) -> Totals:
    experiment, score = job.experiment, Score()
    statuses, errors = [], []

    def note(stream: Stream, phasors: Phasors) -> None:
        counted = phasors.time >= experiment.skip
        if stream.duration is None and not experiment.duration:
            raise FlowError("the signal is endless; give --duration SECONDS")
        waveforms = [channel.waveform for channel in stream.channels]
        statuses.append(phasors.status[counted][:, waveforms].ravel())
        if stream.truth is not None:
            score.configure(stream)
            errors.append(score.process(phasors).values[counted].reshape(-1, 3))

    run = _run(_graph(job), experiment.duration)
    run.tap(experiment.judged, note)
    began = time.thread_time()
    run.run()
    seconds = time.thread_time() - began
    if not sum(map(len, statuses)):
        raise FlowError("gave no reports to count; lengthen the signal", block=experiment.judged)
    return Totals.of(np.concatenate(statuses), np.concatenate(errors) if errors else None, seconds)
