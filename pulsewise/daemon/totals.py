"""Joining the metrics of several processes."""

from collections.abc import Iterable

from prometheus_client import Metric
from prometheus_client.samples import Sample


def added(*groups: Iterable[Metric]) -> list[Metric]:
    """One family of each name. Samples with the same labels add up."""
    families: dict[str, tuple[Metric, dict[object, Sample]]] = {}
    for family in (family for group in groups for family in group):
        _, samples = families.setdefault(family.name, (Metric(family.name, family.documentation, family.type), {}))
        for sample in family.samples:
            key = (sample.name, *sample.labels.items())
            samples[key] = sample._replace(value=sample.value + samples[key].value) if key in samples else sample
    for family, samples in families.values():
        family.samples = list(samples.values())
    return [family for family, _ in families.values()]


def by_stage(families: Iterable[Metric], name: str) -> dict[str, float]:
    """A metric's sum for each value of its `stage` label, or under "" if it has none."""
    sums: dict[str, float] = {}
    for sample in (s for family in families for s in family.samples if s.name == f"pulsewise_{name}"):
        stage = sample.labels.get("stage", "")
        sums[stage] = sums.get(stage, 0) + sample.value
    return sums
