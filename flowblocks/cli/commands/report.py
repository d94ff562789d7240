import logging
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowblocks.cli.options import PATH, naming_options, nominal_option
from flowblocks.core.errors import FlowError
from flowblocks.core.stdio import STANDARD, reserve_stdout

if TYPE_CHECKING:
    from flowblocks.analysis.report.campaign import MeasurementCampaign

_log = logging.getLogger("flowblocks")


@click.command("report")
@click.argument("places", metavar="LOG-FOLDER-OR-RECORDING...", type=PATH, nargs=-1, required=True)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Default: report.html.")
@click.option("--declared", type=float, metavar="VOLTS", help="Default: the standard, if near.")
@nominal_option
@click.option("--channel", "channels", multiple=True, metavar="NAME", help="Of a recording.")
@click.option("--sample-rate", type=float, metavar="HZ", help="If a recording has none or errs.")
@click.option("--scale", type=float, metavar="K", help="Multiply a recording's samples by this.")
@click.option("--encoding", metavar="NAME", help="Of a recording's text. Default: detected.")
def command(
    places: tuple[Path, ...],
    output: Path | None,
    declared: float | None,
    nominal: int | None,
    **how: Any,
) -> None:
    """Make a page of trends, events and EN 50160 verdicts.

    It takes any number of logs and folders of logs, or one recording.
    """
    from flowblocks.analysis.report.campaign import MeasurementCampaign
    from flowblocks.analysis.report.inputs import is_log, read_log
    from flowblocks.analysis.report.page import SupplyReport
    from flowblocks.core.files import Claim, require_free, require_writable, write_whole

    if declared is not None and not 0 < declared < math.inf:
        raise FlowError(f"--declared must be a voltage above 0, not {declared:g}")
    job = None if STANDARD in places else ascii(sorted(place.resolve() for place in places))
    claim, output = Claim(job, named=output), output or Path("report.html")
    if output == STANDARD:
        reserve_stdout()
    elif output.suffix.lower() not in (".html", ".htm"):
        raise FlowError(f"the report is a web page; end '{output.name}' in .html")
    paths = list({path.resolve(): path for place in places for path in _files(place)}.values())
    require_free(output, paths)
    require_writable(output)
    campaign = MeasurementCampaign()
    if recording := next((path for path in paths if path == STANDARD or not is_log(path)), None):
        if len(paths) > 1:
            raise FlowError("is no log; give a recording on its own", file=recording)
        _measure(recording, campaign, how | {"nominal": nominal, "declared_voltage": declared})
    elif any(value not in (None, ()) for value in how.values()):
        raise FlowError("--channel, --sample-rate, --scale and --encoding are only for a recording")
    else:
        for path in paths:
            read_log(path, campaign, partial(_warn, campaign, path))
    if not (campaign.every_series() or campaign.sought_events):
        raise FlowError("holds no voltage, frequency, flicker, harmonics or events", file=places[0])
    report = SupplyReport(campaign, nominal, declared)
    for text in report.warnings:
        _log.warning("%s", text)
    name = places[0].resolve().name + f" and {len(places) - 1} more" * (len(places) > 1)
    page = report.html(name.encode(errors="replace").decode())
    if notice := claim.take([output]):
        _log.warning("%s", notice)
    write_whole(output, page)
    claim.sign()
    written = "the page" if output == STANDARD else output
    click.echo(f"{report.conclusion()}\n{report.event_counts()}\nWrote {written}")


def _files(place: Path) -> list[Path]:
    from flowblocks.analysis.report.inputs import is_log
    from flowblocks.formats.logs import LOG_SUFFIXES

    if place == STANDARD:
        from flowblocks.formats.opening import saved_input

        saved, _ = saved_input()
        return [saved if is_log(saved) else place]
    if not place.exists():
        raise FlowError("there is no such file or folder; check the path", file=place)
    if not place.is_dir():
        return [place]
    files = (path for path in sorted(place.iterdir()) if path.suffix.lower() in LOG_SUFFIXES)
    if logs := [path for path in files if path.is_file() and is_log(path)]:
        return logs
    raise FlowError("holds no logs; for a recording, name its file", file=place)


def _warn(campaign: "MeasurementCampaign", path: Path, text: str) -> None:
    campaign.notices.append(f"{path.name}: {text}")
    _log.warning("%s: %s", path.name, text)


def _measure(path: Path, campaign: "MeasurementCampaign", how: dict[str, Any]) -> None:
    from flowblocks.analysis.planner import Analysis
    from flowblocks.analysis.report.inputs import recording_run
    from flowblocks.cli.watching import TerminalWatcher

    warn = partial(_warn, campaign, path)
    with naming_options():
        run = recording_run(path, Analysis(**how), campaign, warn)
    with TerminalWatcher(run).showing():
        run.run()
