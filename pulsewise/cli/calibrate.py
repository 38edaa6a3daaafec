"""`calibrate`."""

import json
import logging
from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import printable
from pulsewise.cli.options import Config, Set, settings_from
from pulsewise.cli.pictures import picture_target, store_picture

log = logging.getLogger(__name__)


def calibrate(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Files, folders or globs of one radar's pulses or moments.")
    ],
    json_: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the data behind the figures.")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Find the ZDR offset and the antenna's pointing.

    The offset comes from a birdbath scan, and the pointing from the sun in routine sweeps.

    Examples:
        pulsewise calibrate birdbath.nc --plot birdbath.png
        pulsewise calibrate recordings --config site.toml --json
    """
    from consumers.calibration_report import Report
    from pulsewise.calibration.files import read_sky

    plot = plot and picture_target(plot, "calibration.png")
    errors: list[str] = []
    sky = read_sky(files, settings_from(config, set_), errors)
    if sky is None:
        raise typer.Exit(1)
    report = Report(sky)
    print(json.dumps(report.as_json(), indent=2) if json_ else "\n".join(report.lines()))
    if plot:
        log.info("drew %s", printable(store_picture(plot, report.draw)))
    if errors:
        raise typer.Exit(1)
