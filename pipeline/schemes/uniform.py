"""One period, a coherent transmitter, and H and V together or one of them alone. Other schemes build on this."""

from pipeline.cleaning.cleaned import Cleaned
from pipeline.model.dwell import Dwell
from pipeline.model.moments import Moments
from pipeline.model.radar import Gates
from pipeline.model.rays import Revision
from pipeline.model.sums import Sums
from pipeline.moments.estimator import Estimator
from pipeline.moments.noise_free import OtherLagIntegrator


class Uniform:
    phidp_period_deg = 360.0
    lacks: tuple[str, ...] = ()

    def __init__(self, first: Dwell, cell: int) -> None:
        self._other_lags = OtherLagIntegrator(cell)

    @staticmethod
    def suits(dwell: Dwell) -> bool:
        return True

    def range_axis(self, sampled: Gates) -> Gates:
        return sampled

    def unfold(self, cleaned: Cleaned) -> Cleaned:
        return cleaned

    def prepare(self, dwell: Dwell) -> Dwell | None:
        return dwell

    def moments(self, sums: Sums, cleaned: Cleaned, estimator: Estimator) -> Moments:
        series, noise, other = cleaned.series, cleaned.noise, None
        if not estimator.is_classic:
            changed = [patch.gates for patch in cleaned.patches]
            if cleaned.moved is not None:
                changed.append(cleaned.moved)
            doubt_noise = not cleaned.noise_is_measured
            other = self._other_lags.add(series, cleaned.weights, sums, noise, changed, doubt_noise=doubt_noise)
        return estimator.moments(sums, noise, series.prt_s, other)

    def revision(self) -> Revision | None:
        return None
