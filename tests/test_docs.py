import re
from pathlib import Path

from pipeline.metrics import StageMetrics
from pipeline.model.fields import FIELDS
from pipeline.settings.load import to_toml
from pipeline.settings.schema import Settings

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_settings_page_is_what_config_prints():
    assert to_toml(Settings()) in page("settings.md")


def test_every_field_and_metric_is_documented():
    assert [name for name in FIELDS if f"`{name}`" not in page("output.md")] == []
    families = [
        f
        for stage in ("source", "integrate", "quality", "archive")
        for f in StageMetrics(stage).snapshot()[0].families()
    ]
    assert [f.name for f in families if "`" + f.name.removeprefix("pulsewise_") not in page("metrics.md")] == []


def test_links_lead_somewhere():
    for file in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", file.read_text()):
            assert (file.parent / target).exists(), (file.name, target)
