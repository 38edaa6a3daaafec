"""The `[arrays]` section: the layout of an array file of pulses."""

from datetime import date
from numbers import Real
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from pipeline.model.radar import Record

AXES = ("ray", "pulse", "gate", "channel", "iq")


def _as_text(value: Any) -> Any:
    """TOML and Python have numbers and dates of their own; the command line has only text."""
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, Real) else value


def _join_list(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _check_axes(text: str) -> str:
    axes = [axis.strip(" '\"").lower() for axis in text.strip("[]() ").split(",")]
    if not {"pulse", "gate"} <= set(axes) <= set(AXES) or len(set(axes)) < len(axes):
        raise ValueError("should name pulse and gate, and any of ray, channel and iq, once each, between commas")
    return ",".join(axes)


Axes = Annotated[str, BeforeValidator(_join_list), AfterValidator(_check_axes)]
Value = Annotated[str, BeforeValidator(_as_text)]  # a variable's name or a number, perhaps with a space and a unit


class Arrays(Record):
    """Each key that is set replaces one entry of the default names."""

    h: str | None = Field(None, description="Variable with the samples of H, or of both channels; unset: h")
    v: str | None = Field(None, description="Variable with the samples of V; unset: v, if present")
    h_i: str | None = Field(None, description="Instead of h: its I, as a real variable")
    h_q: str | None = Field(None, description="And its Q")
    v_i: str | None = Field(None, description="Instead of v: its I, as a real variable")
    v_q: str | None = Field(None, description="And its Q")
    axes: Axes | None = Field(None, description="In order: pulse, gate and any of ray, channel, iq; unset: pulse,gate")
    azimuth: Value | None = Field(None, description="Variable or number, then deg or rad; unset: azimuth_deg")
    elevation: Value | None = Field(None, description="Likewise; unset: elevation_deg")
    time: Value | None = Field(None, description="In s, ms, us, ns, datenum or UNIT since DATE; a date; unset: time_s")
    prt: Value | None = Field(None, description="In s, ms or us, or the PRF in Hz; unset: prt_s")
    first_gate: Value | None = Field(None, description="To its centre, in m or km; unset: first_gate_m")
    gate_spacing: Value | None = Field(None, description="In m or km; unset: gate_spacing_m")
    range: Value | None = Field(None, description="Instead of those two: the range of every gate, in m or km")
    sweep: Value | None = Field(None, description="Sweep number; unset: sweep, if present")
    phase: Value | None = Field(None, description="Transmit phase to remove, deg or rad; unset: phase_deg, if present")
