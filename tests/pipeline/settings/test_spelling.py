"""Settings as people type them give what the plain spelling gives, or name the cause."""

from fractions import Fraction
from pathlib import Path

import pytest

from pipeline.errors import UsageError
from pipeline.settings.load import load_settings, to_toml, updated
from pipeline.settings.schema import Settings

TYPED = [
    ("integrator.beta", "1/16", 0.0625),
    ("integrator.beta", "1 ⁄ 16", 0.0625),
    ("integrator.beta", "¼", 0.25),
    ("integrator.beta", "0,125", 0.125),
    ("integrator.beta", "AUTO", "auto"),
    ("integrator.receiver", "1/2", 0.5),
    ("integrator.window", "“Rectangular”", "rectangular"),
    ("integrator.window", "ｒｅｃｔａｎｇｕｌａｒ", "rectangular"),
    ("integrator.preset", "WSR57", "wsr57"),
    ("calibration.noise_h_dbm", "−80,5", -80.5),
    ("calibration.noise_h_dbm", "\u00a0–\u202f80.5", -80.5),
    ("radar.pulse_width_s", "1,5E−6", 1.5e-6),
    ("radar.altitude_m", "1\u00a0209,5", 1209.5),
    ("radar.altitude_m", "1.209,5", 1209.5),
    ("radar.altitude_m", "1,209.5", 1209.5),
    ("radar.altitude_m", "1.209", 1.209),
    ("rays.pulses", "1e3", 1000),
    ("simulator.seed", "9007199254740993", 2**53 + 1),
    ("rain.enabled", "True", True),
    ("rain.enabled", "YES", True),
    ("radar.name", "KTLX–1/2", "KTLX–1/2"),
    ("radar.name", "„A\u0308ngelholm“", "Ängelholm"),
    ("radar.odim_source", "nod:seAng,wmo:02606", "NOD:seAng,WMO:02606"),
    ("simulator.radar", "S‑Band", "s-band"),
    ("simulator.prt_ratio", "3/4", "3/4"),
    ("simulator.angles_deg", "1,5", (1, 5)),
    ("simulator.angles_deg", "[−0.5, 3/2]", (-0.5, 1.5)),
    ("simulator.angles_deg", "0,5; 1,5", (0.5, 1.5)),
    ("simulator.angles_deg", "0.5 1.5", (0.5, 1.5)),
    ("simulator.impairments", "[“Sun”, Second-Trip]", ("sun", "second_trip")),
    ("transport.rays", "TCP://Host:1", "tcp://Host:1"),
    ("transport.rays", "IPC://~/Rays", "ipc:///home/her/Rays"),
    ("transport.keys", "~/keys", "/home/her/keys"),
    ("http.listen", "Off", "off"),
    ("arrays.first_gate", "−0,5\u00a0km", "-0.5 km"),
    ("arrays.prt", "1/1000 s", "0.001 s"),
    ("arrays.prt", "Header/PRT ms", "Header/PRT ms"),
]


@pytest.mark.parametrize(("key", "typed", "meant"), TYPED)
def test_a_value_means_the_same_wherever_it_is_typed(tmp_path, monkeypatch, key, typed, meant):
    monkeypatch.setenv("HOME", "/home/her")
    section, name = key.split(".")
    (tmp_path / "s.toml").write_text(f"[{section.title()}]\n{name.upper()}\u00a0= {typed}  # note\n", "utf-8")
    found = [
        load_settings(assignments=[f"{key.title().replace('_', '-')} = {typed}"]),
        load_settings(environment={f"PULSEWISE_{section}_{name}".upper(): typed}),
        load_settings(tmp_path / "s.toml"),
    ]
    if key != "radar.name":  # whose quotes, within a Python string, are its own
        found.append(updated(Settings(), {key.upper(): typed}))
    assert {settings.flat()[key] for settings in found} == {meant}


def test_python_values(monkeypatch):
    monkeypatch.setenv("HOME", "/home/her")
    settings = updated(Settings(), {"integrator.beta": Fraction(1, 8), "transport.keys": Path("~/k")})
    assert (settings.integrator.beta, settings.transport.keys) == (0.125, "/home/her/k")


def test_a_variable_of_a_section_with_two_words():
    assert not load_settings(environment={"PULSEWISE_NON_WEATHER_ENABLED": "No"}).non_weather.enabled


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("radar.altitude_m=1,209", "write 1.209 or 1209"),
        ("radar.altitude_m=10²", "valid number"),
        ("radar.altitude_m=1½", "valid number"),
        ("integrator.beta=1/0", "divides by zero"),
        ("integrator.range_gates=1/2", "integer"),
        ("simulator.angles_deg=0,5, 1,5", "with a point"),
        ("transport.rays=tcp://host:70000", "1 to 65535"),
        ("http.listen=host:123456", "0 to 65535"),
        ("transport.keys=~no-such-user/keys", "no home folder"),
    ],
)
def test_what_is_ambiguous_or_over_a_limit_is_named(assignment, cause):
    with pytest.raises(UsageError, match=cause):
        load_settings(assignments=[assignment])


def test_printed_settings_yield_to_a_preset(tmp_path):
    file, preset = tmp_path / "s.toml", ["integrator.preset=wsr57"]
    alone, printed = load_settings(assignments=preset).flat(), to_toml(Settings())
    file.write_text(printed, "utf-8")
    assert load_settings(file, preset).flat() == alone
    file.write_text(printed.replace("# preset =", 'preset = "wsr57"'), "utf-8")
    assert load_settings(file).flat() == alone
    file.write_text(printed.replace("range_gates = 1", "range_gates = 2"), "utf-8")
    assert load_settings(file, preset).integrator.range_gates == 2
    file.write_text(to_toml(load_settings(assignments=[*preset, "integrator.range_gates=1"])), "utf-8")
    assert load_settings(file).integrator.range_gates == 1
    file.write_text('[integrator]\nreceiver = "square"\n')
    with pytest.raises(UsageError, match=r"s\.toml: integrator.receiver = 'square'.*wsr57"):
        load_settings(file, preset)


@pytest.mark.parametrize(
    ("content", "size", "cause"),
    [
        (b"[rays]\n", 10**9, "limit of 1 MB"),
        (b"\x1f\x8b\x08\0", None, "binary data"),
        (b'[radar]\nname = "\xc4"\n', None, "line 2; save it as UTF-8"),
        (b'[radar]\nname = "open\n', None, 'line 2.*name = "open'),
        (b"[rays]\npulses = 1\npulses = 2\n", None, "line 3"),
        (b"[rays]\npulses = 1\nPulses = 2\n", None, "given twice"),
        (b"a = " + b"[" * 5000, None, "not valid TOML"),
    ],
    ids=range(7),
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, content, size, cause):
    with (tmp_path / "s.toml").open("wb") as file:
        file.write(content)
        file.truncate(size)
    with pytest.raises(UsageError, match=cause):
        load_settings(tmp_path / "s.toml")
