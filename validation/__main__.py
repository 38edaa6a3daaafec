"""Redraw docs/validation.md, and fail if a figure is out of tolerance."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from validation.checks import CHECKS

DOCS = Path(__file__).parents[1] / "docs"
OPENING = """# Validation

`make validate` writes this page, and fails if a figure is out of its limits; `make test` runs shorter versions.
*Printed* values stand in the papers, *reference* values were recomputed from them apart from this code, *theory* is
`pulsewise.theory`, and *measured* is seeded simulated pulses through the product's own stages. Unless a table says
otherwise the radar has a 10 cm wavelength, a 1 ms PRT and 64 pulses a ray, and no step but the integrator is on.
None of this has been checked on raw recordings from a radar."""


def main() -> None:
    tables = []
    for check in CHECKS:
        print(check.__name__, flush=True)
        tables.append(check(False))
    for table in tables:
        if table.figure:
            figure = Figure(figsize=(8, 3.4), layout="constrained")
            table.figure[1](figure)
            figure.savefig(DOCS / table.figure[0], dpi=100)
    (DOCS / "validation.md").write_text("\n\n".join([OPENING, *(table.markdown() for table in tables)]) + "\n")
    failures = [failure for table in tables for failure in table.failures()]
    sys.exit("\n".join(failures) or None)


main()
