import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from flowblocks.cli.options import (
    PATH,
    analysis_options,
    apply_changes,
    changed_parameter,
    declared_option,
    jobs_option,
    load_plugins,
    naming_options,
    parsed_variables,
    plugin_option,
    scheduler_option,
    set_option,
    var_option,
)
from flowblocks.core.errors import FlowError

if TYPE_CHECKING:
    from flowblocks.batch.running import FinishedBatch
    from flowblocks.batch.task import FlowRecipe, PresetRecipe, Recipe

_READING = ("channels", "sample_rate", "encoding", "values")
_MOST_ROWS = 40


@click.command("batch")
@click.argument("places", metavar="FOLDER-OR-GLOB...", nargs=-1, required=True)
@click.option("-o", "--output", type=PATH, required=True, metavar="DIR", help="For the results.")
@click.option("--flow", metavar="FLOW", help="Run this, with each recording for its source.")
@click.option(
    "--format",
    "ending",
    type=click.Choice(["csv", "jsonl", "parquet"]),
    default="csv",
    help="Of the phasors. Default: csv.",
)
@click.option("--dips", is_flag=True, help="List and count dips, swells and interruptions too.")
@declared_option
@analysis_options
@set_option
@var_option
@plugin_option
@jobs_option
@scheduler_option
def command(
    places: tuple[str, ...],
    output: Path,
    flow: str | None,
    ending: str,
    dips: bool,
    declared: float | None,
    changes: tuple[str, ...],
    variables: tuple[str, ...],
    plugins: tuple[Path, ...],
    jobs: int | None,
    scheduler: str | None,
    **how: Any,
) -> None:
    """Measure every recording in an archive.

    Run it again to resume: whole results are kept unless the recording or the settings changed.
    Exits 1 if any recording failed.
    """
    from flowblocks.batch.finding import find_recordings
    from flowblocks.batch.running import run_batch
    from flowblocks.cli.tables import counting
    from flowblocks.core.threads import usable_cores

    if jobs and scheduler is not None:
        raise FlowError("--jobs is for this computer's cores; with --scheduler, leave it out")
    warn = logging.getLogger("flowblocks").warning
    if "-" in (*places, str(output), *map(str, plugins)):
        raise FlowError(
            "a batch takes files and folders, not -; use `flowblocks analyze` in a pipe"
        )
    recipe: Recipe
    load_plugins(plugins)
    if flow is not None:
        recipe = _flow(flow, how, changes, variables)
    elif variables:
        raise FlowError("--var is for a flow; add --flow FLOW")
    else:
        recipe = _preset(how, ending, changes, dips or declared is not None, declared)
    recordings = find_recordings(places, output, warn)
    workers = (jobs or usable_cores()) if scheduler is None else scheduler
    with counting("recordings") as show:
        finished = run_batch(recordings, recipe, output, workers, show, warn)
    failed = _print(finished, output)
    click.get_current_context().exit(1 if failed else 0)


def _preset(
    how: dict[str, Any], ending: str, changes: tuple[str, ...], dips: bool, declared: float | None
) -> "PresetRecipe":
    from flowblocks.analysis.planner import Analysis, add_dips, unopened_graph
    from flowblocks.batch.task import PLACEHOLDER, PresetRecipe

    analysis = Analysis(**how, declared_voltage=declared)
    with naming_options():
        graph = unopened_graph(PLACEHOLDER, analysis)
        if dips:
            add_dips(graph, declared, PLACEHOLDER.with_suffix(".csv"))
    apply_changes(graph, changes)
    targets = [changed_parameter(change) for change in changes]
    if ("recording", "path") in targets:
        raise FlowError("--set recording.path: a batch sets that itself; leave it out")
    written = {
        name: block.settings() | graph.switches(name) for name, block in graph.blocks.items()
    }
    values = [(name, key, written[name][key]) for name, key in targets if key in written[name]]
    return PresetRecipe(analysis, ending, tuple(values), dips)


def _flow(
    name: str, how: dict[str, Any], changes: tuple[str, ...], variables: tuple[str, ...]
) -> "FlowRecipe":
    from flowblocks.batch.task import FlowRecipe, read_from_files
    from flowblocks.flow.catalogue import load_flow

    context = click.get_current_context()
    graph = load_flow(name, variables=parsed_variables(variables))
    source = read_from_files(graph)
    for option in context.command.params:
        key = str(option.name)
        if context.get_parameter_source(key) is ParameterSource.DEFAULT:
            continue
        if key in _READING:
            with naming_options():
                graph.set(source, key, how[key])
        elif key in how or key in ("ending", "dips", "declared"):
            raise FlowError(f"{option.opts[0]} is for presets; change a flow with --set")
    apply_changes(graph, changes)
    return FlowRecipe.of(graph)


def _print(finished: "FinishedBatch", output: Path) -> int:
    """Show the first recordings, each by its best channel, and return how many failed."""
    from flowblocks.batch.summary import SUMMARY_FILE
    from flowblocks.cli.tables import console, number, print_first

    measured, failed, noted = [], [], 0
    for name, outcome in finished.outcomes.items():
        if isinstance(outcome, str):
            failed.append([name, outcome])
            continue
        noted += bool(outcome.notices)
        if best := max(outcome.channels, key=lambda row: row["good_reports"], default=None):
            others = len(outcome.channels) - 1
            channel = best["channel"] + f" (and {others} more)" * bool(others)
            rms = number(best["mean_magnitude"], "#.6g", best["unit"])
            frequency = number(best["mean_frequency"], ".4f", "Hz")
            measured.append([name, channel, rms, frequency, best["averaged"], best["status"]])
    heading = ["file", "channel", "mean RMS", "mean frequency", "averaged", "reports"]
    print_first(heading, measured, _MOST_ROWS, range(2, 4))
    print_first(["failed", "why"], failed, _MOST_ROWS)
    fresh = len(finished.outcomes) - finished.kept - len(failed)
    counts = f"{fresh} measured, {finished.kept} kept from before, {len(failed)} failed."
    console().print(counts + f" Notices about {noted} are in the summary." * bool(noted))
    click.echo(f"Wrote {output / SUMMARY_FILE}")
    return len(failed)
