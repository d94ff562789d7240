"""Sets up the benches and runs every test on each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, product

from flowblocks.blocks.estimation.presets import block_for
from flowblocks.core.block import Source
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph
from flowblocks.core.workers import in_processes
from flowblocks.signals.synthetic import Signal
from flowblocks.testbench.standard import procedures
from flowblocks.testbench.standard.bench import (
    MAX_LATENCY,
    Bench,
    Conditions,
    JudgedSignal,
    Rehearsal,
)
from flowblocks.testbench.standard.front_end import FrontEnd
from flowblocks.testbench.standard.limits import CLASSES, REPORTING_RATES
from flowblocks.testbench.standard.procedures import (
    HIGHEST_HARMONIC,
    amplitude_modulation,
    harmonics,
    highest_harmonic,
    magnitude,
    off_nominal,
    out_of_band,
    phase_modulation,
    ramps,
)
from flowblocks.testbench.standard.results import Check, Compliance, Section
from flowblocks.testbench.standard.subject import Subject

SAMPLES_PER_CYCLE = 128
MAX_SAMPLE_RATE = 200_000
LONGEST_WAIT = 1.5
TESTS = (
    off_nominal,
    magnitude,
    harmonics,
    out_of_band,
    amplitude_modulation,
    phase_modulation,
    ramps,
    procedures.magnitude_steps,
    procedures.phase_steps,
    procedures.latency,
)

_Job = tuple[int, Callable[[Bench], list[Check]], list[Bench]]
"""Its number, a test, and the benches of one setting: one for each class."""


def preset_graph(preset: str) -> Graph:
    """A preset, or a method of the user's own, as a flow in which it is the block `estimator`."""
    kind, settings = block_for(preset)
    graph = Graph(preset)
    graph.add("signal", Source())
    graph.add("estimator", kind, **settings)
    graph.connect("signal -> estimator")
    return graph


def standard_settings(nominals: Sequence[int], rates: Sequence[float]) -> list[tuple[int, int]]:
    """The standard's pairs of nominal frequency and reporting rate, narrowed to any given."""
    pairs = [(nominal, rate) for nominal, listed in REPORTING_RATES.items() for rate in listed]
    pairs = [pair for pair in pairs if not nominals or pair[0] in nominals]
    for rate in rates:
        if all(rate != listed for _, listed in pairs):
            known = ", ".join(map(str, sorted({listed for _, listed in pairs})))
            at = f" at {nominals[0]} Hz" if len(set(nominals)) == 1 else ""
            raise FlowError(
                f"the standard has no limits for {rate:g} reports/s{at}; "
                f"give --reporting-rate one of {known}"
            )
    return [pair for pair in pairs if not rates or pair[1] in rates]


def own_setting(subject: Subject, conditions: Conditions) -> tuple[int, float]:
    """The nominal frequency and reporting rate that a flow is written for."""
    framed = subject.stream(_sample_rate(subject, conditions, 60), conditions.phases).framed
    return round(framed.nominal), framed.reporting_rate


def comply(
    name: str,
    subject: Subject,
    settings: Iterable[tuple[int, int]],
    classes: Sequence[str] = CLASSES,
    conditions: Conditions = Conditions(),  # noqa: B008
    processes: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Compliance:
    """Run the suite for each class at each pair of nominal frequency and reporting rate."""
    return compare({name: subject}, settings, classes, conditions, processes, progress)[0]


def compare(
    subjects: Mapping[str, Subject],
    settings: Iterable[tuple[int, int]],
    classes: Sequence[str] = CLASSES,
    conditions: Conditions = Conditions(),  # noqa: B008
    processes: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Compliance]:
    """The same for several subjects. All are set up, and so refused, before any is tested.

    `progress` counts tests, or the seconds that they take through a front end.
    """
    groups: list[tuple[str, list[Bench]]] = []
    for (name, subject), setting in product(subjects.items(), settings):
        try:
            groups.append((name, _benches(subject, conditions, classes, *setting)))
        except FlowError as error:
            error.file = error.file or (name if len(subjects) > 1 else None)
            raise
    jobs = [(n, test, group[1]) for n, (group, test) in enumerate(product(groups, TESTS))]
    found: dict[int, list[list[Check]]] = {}
    if front_end := next(iter(subjects.values())).front_end:
        _count_seconds(front_end, jobs, progress)
        found = dict(_outcomes(jobs, 1))
    else:
        progress(0, len(jobs))
        for number, checks in _outcomes(jobs, processes):
            found[number] = checks
            progress(len(found), len(jobs))
    sections: dict[str, list[Section]] = {name: [] for name in subjects}
    for name, benches in groups:
        by_test = [found[number] for number, _, its in jobs if its is benches]
        for bench, *tests in zip(benches, *by_test, strict=True):
            sections[name].append(Section(bench, tuple(chain(*tests))))
    outcomes = []
    for name, its in sections.items():
        notes = dict.fromkeys(note for section in its for note in _notes(section.bench))
        outcomes.append(Compliance(name, conditions, tuple(its), tuple(notes)))
    return outcomes


def _count_seconds(
    front_end: FrontEnd, jobs: Sequence[_Job], progress: Callable[[int, int], None]
) -> None:
    lengths: list[float] = []
    for number, test, benches in jobs:
        _perform((number, test, [Rehearsal(**vars(each), lengths=lengths) for each in benches]))
    total, done = round(sum(lengths) + len(lengths) * front_end.overhead), 0.0

    def count(seconds: float) -> None:
        nonlocal done
        done += seconds + front_end.overhead
        progress(min(total, round(done)), total)

    front_end.on_played = count
    progress(0, total)


def _sample_rate(subject: Subject, conditions: Conditions, nominal: int) -> float:
    if subject.front_end:
        return subject.front_end.sample_rate
    rate = conditions.sample_rate or subject.source_rate or SAMPLES_PER_CYCLE * nominal
    if rate > MAX_SAMPLE_RATE:
        raise FlowError(f"the bench goes up to {MAX_SAMPLE_RATE} samples/s; lower --sample-rate")
    return rate


def _benches(
    subject: Subject, conditions: Conditions, classes: Sequence[str], nominal: int, rate: int
) -> list[Bench]:
    subject = subject.tuned(nominal=nominal, reporting_rate=rate)
    sample_rate = _sample_rate(subject, conditions, nominal)
    stream, judged = subject.stream(sample_rate, conditions.phases), subject.parts[-1].name
    if (stream.framed.nominal, stream.framed.reporting_rate) != (nominal, rate):
        raise FlowError(f"cannot be set to {rate} reports/s at {nominal} Hz", block=judged)
    if len(stream.channels) not in (1, conditions.phases):
        problem = f"gives {len(stream.channels)} channels for {conditions.phases}"
        raise FlowError(f"{problem}; choose an earlier block with --block", block=judged)
    if stream.latency > MAX_LATENCY:
        raise FlowError(f"has over {MAX_LATENCY} s of latency; shorten its window", block=judged)
    head = 2 * stream.latency + 0.2
    samples = Signal(frequency=nominal, phases=conditions.phases).samples(
        sample_rate, head + LONGEST_WAIT
    )
    # A block may hold reports back for longer than it declares.
    latency = max(stream.latency, subject.latency(samples, sample_rate, round(head * sample_rate)))
    return [
        Bench(subject, conditions, each, nominal, rate, sample_rate, latency) for each in classes
    ]


def _outcomes(jobs: Sequence[_Job], processes: int) -> Iterator[tuple[int, list[list[Check]]]]:
    if processes == 1:
        yield from ((job[0], _perform(job)) for job in jobs)
        return
    with closing(in_processes(_perform, jobs, processes)) as outcomes:
        for job, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            yield job[0], outcome


def _perform(job: _Job) -> list[list[Check]]:
    _, test, benches = job
    played: dict[str, JudgedSignal] = {}
    return [test(replace(bench, played=played)) for bench in benches]


def _notes(bench: Bench) -> Iterator[str]:
    if bench.subject.front_end:
        yield from bench.subject.front_end.notes
    if names := ", ".join(bench.subject.left_out):
        yield f"The test signal skips the blocks that describe the front end: {names}."
    if (last := highest_harmonic(bench)) < HIGHEST_HARMONIC:
        yield (
            f"At {bench.nominal} Hz, harmonics above order {last} were not tested: "
            f"{bench.sample_rate:.9g} samples/s cannot carry them."
        )
    if bench.reporting_rate > bench.nominal:
        yield (
            "Above one report a cycle, the latency limit is taken to stay at 2 or 7 cycles; "
            "the standard may ask for 2 or 7 reporting intervals."
        )
