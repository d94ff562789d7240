import json
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from flowblocks.cli.options import (
    PATH,
    apply_changes,
    block_option,
    changed_parameter,
    jobs_option,
    load_plugins,
    plugin_option,
    set_option,
)
from flowblocks.core.errors import FlowError, suggest

if TYPE_CHECKING:
    from flowblocks.core.graph import Graph
    from flowblocks.testbench.standard.bench import Conditions
    from flowblocks.testbench.standard.front_end import FrontEnd
    from flowblocks.testbench.standard.results import Compliance, SideBySide

_MOST_SHOWN_WHOLE = 4


@click.command("comply")
@click.argument("names", metavar="[METHOD|FLOW]...", nargs=-1)
@click.option(
    "--class",
    "classes",
    type=click.Choice(["P", "M"], case_sensitive=False),
    multiple=True,
    metavar="P|M",
    help="Default: both.",
)
@click.option(
    "--nominal",
    "nominals",
    type=click.Choice([50, 60]),
    multiple=True,
    help="Default: both, or a flow's own.",
)
@click.option(
    "--reporting-rate",
    "rates",
    type=float,
    multiple=True,
    metavar="N",
    help="May be repeated. Default: all of the standard's, or a flow's own.",
)
@click.option("--phases", type=click.Choice([1, 3]), default=1, help="Default: 1.")
@click.option(
    "--sample-rate",
    type=click.FloatRange(min=300),
    metavar="HZ",
    help="Default: a flow's own, or 128 a cycle.",
)
@click.option("--snr", type=click.FloatRange(0, 180), metavar="DB", help="Default: no noise.")
@click.option("--seed", type=int, default=0, metavar="N", help="Of the noise.")
@click.option("--quick", is_flag=True, help="A thinned grid of short signals.")
@block_option
@click.option(
    "--through",
    metavar="DEVICE",
    help="Play the signals out of this sound card, and judge what comes back to its input.",
)
@click.option("--output-device", metavar="NAME", help="For --through, if it has another name.")
@click.option(
    "--calibration", type=PATH, metavar="FILE", help="For --through: from `calibrate response`."
)
@set_option
@plugin_option
@click.option("--json", "json_file", type=PATH, metavar="FILE", help="Write every margin.")
@click.option("--html", "html_file", type=PATH, metavar="FILE", help="Write a report with plots.")
@jobs_option
def command(
    names: tuple[str, ...],
    classes: tuple[str, ...],
    nominals: tuple[int, ...],
    rates: tuple[float, ...],
    block: str | None,
    through: str | None,
    output_device: str | None,
    calibration: Path | None,
    changes: tuple[str, ...],
    plugins: tuple[Path, ...],
    json_file: Path | None,
    html_file: Path | None,
    jobs: int | None,
    **given: Any,
) -> None:
    """Test estimators against IEC/IEEE 60255-118-1.

    A method is a preset (by default gridless) or a block of a --plugin; for --set it is the block
    `estimator`. Several are set side by side. Test signals take the place of a flow's source, and
    its sinks do not run. Exits 1 if any limit is not met.

    --through works in real time, and by default only at 50 Hz and one report a cycle.
    """
    from flowblocks.cli.tables import counting
    from flowblocks.core.files import write_whole
    from flowblocks.core.stdio import STANDARD, reserve_stdout
    from flowblocks.core.threads import usable_cores
    from flowblocks.testbench.standard import suite
    from flowblocks.testbench.standard.bench import Conditions
    from flowblocks.testbench.standard.results import SideBySide
    from flowblocks.testbench.standard.subject import Subject

    if STANDARD in (json_file, html_file):
        reserve_stdout()
    for option in ("sample_rate", "snr"):
        if math.isnan(given[option] or 0):
            raise FlowError(f"--{option.replace('_', '-')} must be a number")
    if through is None and (calibration or output_device):
        raise FlowError("--calibration and --output-device are for a sound card; add --through")
    load_plugins(plugins)
    graphs, conditions = _graphs(names or ("gridless",), changes), Conditions(**given)
    holders = [graph for graph in graphs.values() if block in graph.blocks] or graphs.values()
    subjects = {
        name: Subject.of(graph, block if graph in holders else None)
        for name, graph in graphs.items()
    }
    for graph in graphs.values():
        _guard([path for path in (json_file, html_file) if path], graph, calibration)
    if flow := next((name for name, graph in graphs.items() if graph.file), None):
        own = subjects[flow].tuned(**{"nominal": nominals[0]} if nominals else {})
        nominal, rate = suite.own_setting(own, conditions)
        nominals = nominals or (nominal,)
        rates = rates or (nominals if rate == nominal or len(nominals) > 1 else (rate,))
    if through is not None and not rates:
        nominals = nominals or (50,)
        settings = [(nominal, nominal) for nominal in dict.fromkeys(nominals)]
    else:
        settings = suite.standard_settings(nominals, rates)
    with ExitStack() as held:
        if through is None:
            show = held.enter_context(counting("tests"))
        else:
            card = _card(through, output_device, calibration, conditions)
            held.callback(card.close)
            subjects = {name: replace(each, front_end=card) for name, each in subjects.items()}
            show = _announcing(held.enter_context(counting("seconds")))
        outcomes = suite.compare(
            subjects,
            settings,
            [each for each in "PM" if each in (classes or "PM")],
            conditions,
            jobs or usable_cores(),
            show,
        )
    outcome = outcomes[0] if len(outcomes) == 1 else SideBySide(tuple(outcomes))
    if isinstance(outcome, SideBySide):
        _print_side_by_side(outcome)
    else:
        _print(outcome)
    if json_file:
        write_whole(json_file, json.dumps(outcome.as_data(), indent=1, allow_nan=False) + "\n")
    if html_file:
        from flowblocks.testbench.standard.page import comparison_page, html_page

        page = comparison_page(outcome) if isinstance(outcome, SideBySide) else html_page(outcome)
        write_whole(html_file, page)
    for path in filter(None, (json_file, html_file)):
        click.echo(f"Wrote {path}")
    click.get_current_context().exit(0 if outcome.passed else 1)


def _card(
    device: str, output: str | None, calibration: Path | None, conditions: "Conditions"
) -> "FrontEnd":
    from flowblocks.testbench.standard.front_end import open_front_end

    rate, phases, tell = conditions.sample_rate, conditions.phases, partial(click.echo, err=True)
    try:
        return open_front_end(device, output, rate, phases, calibration, tell)
    except FlowError as error:
        raise error if error.file else FlowError(f"--through: {error.problem}") from None


def _announcing(show: Callable[[int, int], None]) -> Callable[[int, int], None]:
    def announce(done: int, total: int) -> None:
        if not done:
            click.echo(f"Playing the tests will take about {math.ceil(total / 60)} min.", err=True)
        show(done, total)

    return announce


def _graphs(names: tuple[str, ...], changes: tuple[str, ...]) -> dict[str, "Graph"]:
    """Each under its name and its changes. A change goes to all that have such a parameter."""
    graphs = {name: _graph(name) for name in names}
    titles = {name: name for name in names}
    for change in changes:
        block, parameter = changed_parameter(change)
        takers = [
            name
            for name, graph in graphs.items()
            if block in graph.blocks and parameter in graph.blocks[block].parameters().model_fields
        ]
        for name in takers or graphs:
            apply_changes(graphs[name], [change])
            titles[name] += f" {change}"
    return {titles[name]: graph for name, graph in graphs.items()}


def _graph(name: str) -> "Graph":
    from flowblocks.blocks.estimation.presets import Preset, is_method
    from flowblocks.flow.catalogue import load_flow, shipped_flows
    from flowblocks.testbench.standard.suite import preset_graph

    if is_method(name):
        return preset_graph(name)
    known = dict.fromkeys([*get_args(Preset), *shipped_flows()])
    if name not in known and not Path(name).suffix and not Path(name).exists():
        raise FlowError(
            f"there is no preset or flow '{name}'; {suggest(name, known)} "
            "(a method of your own needs --plugin FILE.py)"
        )
    return load_flow(name)


def _guard(outputs: list[Path], graph: "Graph", calibration: Path | None) -> None:
    """Find a bad name now, not after minutes of testing."""
    from flowblocks.core.block import Block
    from flowblocks.core.files import require_free, require_writable
    from flowblocks.core.registry import plugin_files

    inputs = [path for block in graph.blocks.values() for path in Block.files(block, "read")]
    for number, path in enumerate(outputs):
        require_free(
            path,
            [*inputs, *plugin_files(), *filter(None, [graph.file, calibration])],
            outputs[:number],
        )
        require_writable(path)


def _print(outcome: "Compliance") -> None:
    from flowblocks.cli.tables import console, table
    from flowblocks.testbench.standard import results

    out, sections = console(), outcome.sections
    out.print(f"{outcome.name} against {results.STANDARD}\n{outcome.describe()}")
    for section in sections:
        if shown := section.checks if len(sections) <= _MOST_SHOWN_WHOLE else section.failures:
            out.print(f"\n{section.title}", style="bold")
            out.print(table(results.HEADING, (check.cells() for check in shown), range(2, 5)))
    out.print()
    out.print(table(results.SUMMARY_HEADING, (each.cells() for each in sections), range(2, 3)))
    out.print("", *outcome.notes, results.DISCLAIMER, sep="\n")
    out.print(results.verdict(outcome.passed).upper(), style="bold")


def _print_side_by_side(comparison: "SideBySide") -> None:
    from flowblocks.cli.tables import console, table
    from flowblocks.testbench.standard import results

    out, names, tables = console(), comparison.names, comparison.tables()
    out.print(f"{', '.join(names)} against {results.STANDARD}")
    heading = [*results.COMPARED_HEADING, *names]
    if len(tables) <= _MOST_SHOWN_WHOLE:
        for title, rows in tables.items():
            out.print(f"\n{title}", style="bold")
            out.print(table(heading, rows, range(2, len(heading))))
    overall = ["all", *(results.verdict(each.passed) for each in comparison.outcomes)]
    out.print("", table(["setting", *names], [*comparison.summary(), overall]))
    out.print("", *comparison.notes, results.DISCLAIMER, sep="\n")
    if len(tables) > _MOST_SHOWN_WHOLE:
        out.print("For each test's figures, give --reporting-rate, --html or --json.")
