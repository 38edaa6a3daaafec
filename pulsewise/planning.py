"""The radar that `design` plans for: a preset or a pulse file, under the settings and options."""

import itertools
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import PulsewiseError, UsageError
from pipeline.model.radar import LIGHT_SPEED_M_S, Radar, typical_gas_db_per_km
from pipeline.settings.schema import Settings
from pipeline.settings.spelling import choice, home_path
from pipeline.theory.design import Problem
from pipeline.theory.echo import radar_constant_db
from producers.simulator.presets import PRESETS

_CURES = {
    "wavelength_m": "--set radar.wavelength_m=",
    "beam_width_deg": "--set radar.beam_width_deg=",
    "pulse_width_s": "--set radar.pulse_width_s=",
    "prt_s": "--prt-ms",
    "rate_deg_s": "--rate",
    "gate_spacing_m": "--gate-m",
}


def pose(source: str | None, settings: Settings, options: dict[str, Any]) -> tuple[Problem, float | None]:
    """The problem, and the radar constant if it can be known. With no source, the settings must describe a radar."""
    radar, facts = Radar(), dict[str, Any]()
    if source is None and settings.radar.wavelength_m is None:
        source = "s-band"
    if source and not home_path(source).is_file():
        source = choice(source, PRESETS) or source
    if source in PRESETS:
        model = PRESETS[source]
        radar, facts = model.radar, {key: getattr(model, key) for key in ("prt_s", "rate_deg_s", "power_w", "gain_db")}
        facts |= {"gate_spacing_m": model.gates.spacing_m, "max_range_m": model.gates.count * model.gates.spacing_m}
    elif source is not None:
        radar, facts = _from_pulses(home_path(source), settings)
    radar = radar.overridden(settings.radar, settings.calibration)
    facts |= {key: getattr(radar, key) for key in ("wavelength_m", "beam_width_deg", "pulse_width_s", "base_dbz_1km")}
    facts |= {key: value for key, value in options.items() if value is not None}
    if absent := [cure for key, cure in _CURES.items() if not facts.get(key)]:
        raise UsageError(f"the radar is not fully described; give {', '.join(absent)}")

    gas_db_per_km = settings.calibration.gas_db_per_km
    facts["gas_db_per_km"] = typical_gas_db_per_km(radar.wavelength_m) if gas_db_per_km is None else gas_db_per_km
    facts.setdefault("max_range_m", LIGHT_SPEED_M_S * facts["prt_s"] / 2)
    transmitter = {key: facts.pop(key, None) for key in ("power_w", "gain_db")}
    beam = {key: facts[key] for key in ("beam_width_deg", "pulse_width_s", "wavelength_m")}
    constant_db = None if None in transmitter.values() else radar_constant_db(**transmitter, **beam)
    return Problem(**facts, law=settings.integrator.receiver), constant_db


def _from_pulses(path: Path, settings: Settings) -> tuple[Radar, dict[str, Any]]:
    from pipeline.scan.dwells import Dwell
    from producers.files import PulseFiles
    from pulsewise.survey import scan_events

    if not path.exists():
        raise UsageError(f"{path} is neither a file nor one of the presets {', '.join(PRESETS)}")
    pulses = PulseFiles([path], settings, quiet=True)
    events = scan_events(pulses, settings, Counter())
    dwells = list(itertools.islice((event for event in events if isinstance(event, Dwell)), 10))
    if pulses.errors:
        raise PulsewiseError(pulses.errors[0])
    if not dwells:
        raise PulsewiseError(f"{path}: the pulses form no ray")
    first = dwells[0]
    return first.radar, {
        "prt_s": float(first.pulses["prt_s"].mean()),
        "rate_deg_s": math.fabs(np.median([dwell.rate_deg_s for dwell in dwells])),
        "gate_spacing_m": first.gates.spacing_m,
        "max_range_m": float(first.gates.range_m[-1]),
        "elevation_deg": float(first.pulses[0]["angle_deg"][1]),
    }
