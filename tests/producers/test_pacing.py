import numpy as np
import pytest

from producers import pacing
from tests.support.signals import block


class Clock:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += max(seconds, 1e-9)


@pytest.mark.parametrize("speed", [1, 4])
def test_blocks_are_short_and_leave_when_their_last_pulse_is_due(monkeypatch, speed):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    sent = [(clock.now_s, part) for part in pacing.paced([block(azimuth=np.zeros(400))], speed, 0.01)]
    assert [len(part) for _, part in sent] == [10 * speed] * (40 // speed)
    np.testing.assert_allclose([at_s for at_s, _ in sent], 0.01 * np.arange(len(sent)), atol=1e-6)
