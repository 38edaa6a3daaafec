"""One period, a coherent transmitter, and H and V together or one of them alone. Other schemes build on this."""

from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import Dwell
from pipeline.model.moments import Moments
from pipeline.model.rays import Revision
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator


class Uniform:
    phidp_period_deg = 360.0
    lacks: tuple[str, ...] = ()

    def __init__(self, first: Dwell, cell: int) -> None:
        """It has nothing to remember."""

    @staticmethod
    def suits(dwell: Dwell) -> bool:
        return True

    def prepare(self, dwell: Dwell) -> Dwell | None:
        return dwell

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        return estimator.moments(sums, cleaned.noise, cleaned.series.prt_s)

    def revision(self) -> Revision | None:
        return None
