"""One class for each way of transmitting. `scheme.py` has the protocol."""

from pipeline.model.dwell import Dwell
from pipeline.schemes.alternating import Alternating
from pipeline.schemes.magnetron import Magnetron
from pipeline.schemes.scheme import Scheme, Transmission
from pipeline.schemes.two_prts import TwoPrts
from pipeline.schemes.uniform import Uniform

SCHEMES: tuple[type[Scheme], ...] = (Alternating, TwoPrts, Uniform)  # the first that suits a dwell is taken


def scheme_for(dwell: Dwell, cell: int, present: Transmission | None = None) -> Transmission:
    """The scheme for a sweep of such dwells. A `present` one that still suits is kept, with what it has learnt."""
    kind = next(kind for kind in SCHEMES if kind.suits(dwell))
    inner = present.inner if isinstance(present, Magnetron) else present
    if type(inner) is not kind:
        inner = kind(dwell, cell)
    assert inner is not None
    return Magnetron(inner, cell) if dwell.phased else inner  # any scheme can be sent by a magnetron
