import numpy as np

from pipeline.model.fields import FLAG_MASKS, Flag
from pipeline.quality.counting import count_gates
from tests.support.fields import painted, plane


def test_flags_count_only_where_there_is_echo():
    ray, _ = painted(0, [0], plane())
    ray["DBZH"][:10] = np.nan
    ray.flags[:15] = Flag.CLUTTER
    assert count_gates(ray) == (50, [5 if name == "clutter" else 0 for name in FLAG_MASKS])
