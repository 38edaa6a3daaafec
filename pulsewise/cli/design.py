"""`design`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import UsageError
from pulsewise.cli.options import Config, Set, settings_from
from pulsewise.cli.pictures import picture_target, store_picture
from pulsewise.cli.terminal import print_toml
from pulsewise.cli.typed import number_option


def design(
    radar: Annotated[
        str | None,
        typer.Argument(
            metavar="RADAR", help="s-band, c-band, x-band, wsr57, or a pulse file. [default: settings, or s-band]"
        ),
    ] = None,
    accuracy_db: Annotated[float, number_option("Wanted standard deviation of Z; 1 by default.", "DB", 0.01, 10)] = 1.0,
    zdr_accuracy_db: Annotated[
        float | None, number_option("Wanted standard deviation of ZDR.", "DB", 0.001, 10)
    ] = None,
    max_cell_m: Annotated[
        float | None, number_option("Longest range cell; 2000 by default.", "METRES", 1, 20_000)
    ] = None,
    rate: Annotated[float | None, number_option("Antenna rate.", "DEG/S", 0.1, 500)] = None,
    prt_ms: Annotated[float | None, number_option("Pulse period.", "MS", 0.02, 100)] = None,
    gate_m: Annotated[float | None, number_option("Gate spacing.", "METRES", 1, 10_000)] = None,
    power_kw: Annotated[float | None, number_option("Peak power, for the radar constant.", "KW", 1e-4, 1e5)] = None,
    gain_db: Annotated[float | None, number_option("Antenna gain, for the radar constant.", "DB", 0, 80)] = None,
    snr_db: Annotated[float | None, number_option("SNR to plan for; 20 by default.", "DB", -10, 100)] = None,
    rhohv: Annotated[float | None, number_option("ρhv to plan for; 0.98 by default.", "RHOHV", 0.1, 1)] = None,
    width_m_s: Annotated[
        float | None, number_option("Spectrum width; by default the expected one.", "M/S", 0.05, 30)
    ] = None,
    gradient_db_km: Annotated[
        float | None, number_option("Gradient of Z along range to plan for; 10 by default.", "DB/KM", 0, 100)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    toml: Annotated[bool, typer.Option("--toml", help="Print only the settings.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the result.")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Choose the averaging for an accuracy, and see its cost.

    It recommends β, the weight of the newest pulse, and N_R, the number of gates averaged into one.

    Examples:
        pulsewise design pulses.iwrf_ts --accuracy-db 1
        pulsewise design x-band --rate 24 --toml
    """
    from consumers import design_report as report
    from pipeline.theory.design import recommend
    from pulsewise.planning import pose

    options = {"dbz_sd_db": accuracy_db, "zdr_sd_db": zdr_accuracy_db, "max_cell_m": max_cell_m, "rate_deg_s": rate}
    options |= {"prt_s": prt_ms and prt_ms / 1000, "gate_spacing_m": gate_m, "power_w": power_kw and power_kw * 1000}
    options |= {
        "gain_db": gain_db,
        "snr_db": snr_db,
        "rhohv": rhohv,
        "width_m_s": width_m_s,
        "gradient_db_km": gradient_db_km,
    }
    if as_json and toml:
        raise UsageError("give --json or --toml, not both")
    settings = settings_from(config, set_)
    plot = plot and picture_target(plot, "design.png")
    problem, constant_db = pose(radar, settings, options)
    result = recommend(problem)
    if plot:
        store_picture(plot, lambda partial, kind: report.save_picture(problem, result, partial, kind))
    if toml:
        print_toml(report.as_toml(problem, result))
    else:
        print((report.as_json if as_json else report.as_text)(problem, result, constant_db, settings))
    if not result.feasible:
        raise typer.Exit(1)
