"""What a pulse scheme provides."""

from typing import Protocol

from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import Dwell
from pipeline.model.moments import Moments
from pipeline.model.radar import Gates
from pipeline.model.rays import Revision
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator


class Transmission(Protocol):
    """The part of a scheme that each ray uses."""

    phidp_period_deg: float
    lacks: tuple[str, ...]  # fields that it cannot give

    def range_axis(self, sampled: Gates) -> Gates:
        """The gates of its rays, which may reach beyond those that are sampled."""
        ...

    def unfold(self, cleaned: Cleaned) -> Cleaned:
        """With the dwell's sums on that axis."""
        ...

    def prepare(self, dwell: Dwell) -> Dwell | None:
        """The series to be summed: coherent samples of H and V together. None if the dwell holds too few."""
        ...

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        """From the sums over the whole window. `cleaned` holds this dwell's own samples and weights, and the noise."""
        ...

    def revision(self) -> Revision | None:
        """What the sweep's rays have shown of the scheme."""
        ...


class Scheme(Transmission, Protocol):
    """One is made for each sweep, from its first dwell and the gates of a range cell."""

    def __init__(self, first: Dwell, cell: int) -> None: ...

    @staticmethod
    def suits(dwell: Dwell) -> bool:
        """Asked at the start of a sweep, and whenever the dwells' radar changes."""
        ...
