import pytest

from pipeline.errors import UsageError
from producers.paths import expand

FILES = ["storm [May]/a.x", "storm [May]/deep/b[1].x", "storm M/c.x", "why?/d1.x", "whyy/d2.x", "whyy/.hidden.x"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("storm [May]", [0, 1]),
        ("storm [May]/*.x", [0]),
        ("storm [May]/**/*.x", [0, 1]),
        ("storm [Ma]/*.x", [2]),
        ("*[May]/*.x", [0]),
        ("**/b[1].x", [1]),
        ("**/b[1]*", [1]),
        ("why?/*", [3]),
        ("wh*/d[12].x", [3, 4]),
        ("whyy/**", [4]),
        ("storm [June]/*", []),
    ],
)
@pytest.mark.parametrize("start", ["", "~/"])
def test_a_name_that_exists_is_no_pattern(tmp_path, monkeypatch, start, typed, meant):
    home = tmp_path / "home [1]"
    for name in FILES:
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).touch()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path if start else home)
    errors = []
    assert [path.absolute() for path in expand([start + typed], errors)] == [home / FILES[n] for n in meant]
    assert bool(errors) == (not meant)


def test_a_name_that_is_too_long():
    with pytest.raises(UsageError, match="the limit is 255"):
        expand(["x" * 256], [])
