import pytest

from pipeline.errors import UsageError
from pipeline.settings.load import load_settings, to_toml


def test_each_source_outranks_the_one_before(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text("[integrator]\nbeta = 0.5\nrange_gates = 2\n[rays]\nwidth_deg = 2\n")
    environment = {"PULSEWISE_INTEGRATOR_RANGE_GATES": "3", "PULSEWISE_RAYS__WIDTH_DEG": "3", "OTHER": "x"}
    settings = load_settings(file, ["rays.width_deg=4"], environment)
    assert (settings.integrator.beta, settings.integrator.range_gates, settings.rays.width_deg) == (0.5, 3, 4)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("integrator.betta=0.1", "did you mean 'integrator.beta'"),
        ("beta=0.1", "did you mean 'integrator.beta'"),
        ("integrator.beta=0", "'auto', or should be greater than 0"),
        ("integrator.beta=nan", "finite"),
        ("integrator.range_gates=1.5", "integer"),
        ("transport.rays=localhost:1", "tcp://HOST:PORT"),
        ("integrator.beta", "section.key=value"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cure(assignment, message):
    with pytest.raises(UsageError, match=message):
        load_settings(assignments=[assignment])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_printed_settings_read_back_however_they_are_saved(tmp_path, encoding, newline):
    settings = load_settings(assignments=['radar.name=Ängel"holm', "simulator.angles_deg=1,2.5", "rays.pulses=32"])
    (tmp_path / "s.toml").write_text(to_toml(settings), encoding, newline=newline)
    assert load_settings(tmp_path / "s.toml").model_dump() == settings.model_dump()


@pytest.mark.parametrize(
    "content", [b"[rays\n", b"[rays]\npulses = true\n", b'[radar]\nname = "\xc4"\n', b"rays = 3\n"]
)
def test_a_bad_file_is_named(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(UsageError, match=r"s\.toml"):
        load_settings(tmp_path / "s.toml")
