import logging
from pathlib import Path
from typing import Any

import click

from flowblocks.cli.options import (
    PATH,
    analysis_options,
    apply_changes,
    declared_option,
    load_plugins,
    naming_options,
    plugin_option,
    set_option,
)
from flowblocks.core.errors import FlowError
from flowblocks.core.stdio import STANDARD

_MOST_DISTURBANCES = 40


@click.command("analyze")
@click.argument("file", type=PATH)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="Phasors as .csv, .jsonl or .parquet, or waveforms as COMTRADE .cfg. May be repeated.",
)
@click.option("--components", type=PATH, metavar="FILE", help="Harmonics and interharmonics.")
@click.option("--events", type=PATH, metavar="FILE", help="Steps of magnitude and phase.")
@click.option("--dips", type=PATH, metavar="FILE", help="Dips, swells and interruptions.")
@declared_option
@click.option("--plot", type=PATH, metavar="FILE.png", help="Waveform, RMS, frequency, spectrum.")
@analysis_options
@set_option
@plugin_option
def command(
    file: Path,
    outputs: tuple[Path, ...],
    components: Path | None,
    events: Path | None,
    dips: Path | None,
    declared: float | None,
    plot: Path | None,
    changes: tuple[str, ...],
    plugins: tuple[Path, ...],
    **how: Any,
) -> None:
    """Measure the phasors in a recording, and tell its disturbances.

    It runs the flow `recording -> estimator`, whose blocks --set can change. A file called - is
    standard input or output.
    """
    from flowblocks.analysis.planner import (
        TOO_SHORT,
        Analysis,
        add_dips,
        add_output,
        analysis_graph,
        waveform_block,
    )
    from flowblocks.analysis.story import Story
    from flowblocks.analysis.summary import RotationWatch
    from flowblocks.cli.tables import print_story
    from flowblocks.cli.watching import TerminalWatcher
    from flowblocks.core.run import Run

    def warn(text: str) -> None:
        logging.getLogger("flowblocks").warning(
            "%s: %s", "standard input" if file == STANDARD else file.name, text
        )

    if declared is not None and not dips:
        raise FlowError("--declared is for --dips; add --dips FILE.csv")
    load_plugins(plugins)
    analysis = Analysis(**how)
    advice: list[str] = []
    with naming_options():
        graph = analysis_graph(file, analysis, warn, advice.append)
        if dips:
            add_dips(graph, declared, dips)
    for path in outputs:
        add_output(graph, path)
    if components:
        graph.add("components", "components_sink", path=components)
        graph.connect("estimator", "components")
    if events:
        graph.add("events", "event_log_sink", path=events)
        graph.connect("estimator", "events")
    apply_changes(graph, changes)
    if plot:
        from flowblocks.cli.overview import OverviewPlot

        overview = OverviewPlot(graph, plot)
    run = Run(graph, on_notice=lambda _, text: warn(text))
    if plot:
        overview.follow(run)
    run.tap("estimator", RotationWatch(warn))
    run.tap(waveform_block(graph), story := Story(_MOST_DISTURBANCES))
    watcher = TerminalWatcher(run)
    watcher.run()
    if not watcher.tallies["estimator"].reports:
        raise FlowError(TOO_SHORT, file=file)
    print_story(story.finish(), story.is_whole)
    if plot:
        overview.save()
        click.echo(f"Wrote {'the plot' if plot == STANDARD else plot}")
    elif not (outputs or components or events or dips):
        click.echo("\nAdd -o phasors.csv to keep every report.")
    watcher.mains.require(advice, warn, file)
