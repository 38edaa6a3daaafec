"""Prints pip constraints that hold each direct dependency at its lower bound, for `make test-lowest`."""

import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"


def constraints() -> list[str]:
    dependencies = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]["dependencies"]
    if unbounded := [dependency for dependency in dependencies if ">=" not in dependency]:
        raise SystemExit(f"give a lower bound in {PROJECT.name} for: {', '.join(unbounded)}")
    return [dependency.replace(">=", "==") for dependency in dependencies]


if __name__ == "__main__":
    print("\n".join(constraints()))
