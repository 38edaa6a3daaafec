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
    sent = [(clock.now_s, part) for part in pacing.paced([block(azimuth=np.zeros(400))], speed, 0.01, 1)]
    assert [len(part) for _, part in sent] == [10 * speed] * (40 // speed)
    np.testing.assert_allclose([at_s for at_s, _ in sent], 0.01 * np.arange(len(sent)), atol=1e-6)


def sizes_sent(azimuth_deg):
    return [len(part) for part in pacing.paced([block(azimuth=azimuth_deg)], 1, 0.01, 1)]


def test_a_block_ends_with_the_first_pulse_of_a_ray(monkeypatch):
    monkeypatch.setattr(pacing, "time", Clock())
    assert sizes_sent((np.arange(60) + 0.5) / 25) == [10, 10, 6, 10, 10, 5, 9]


@pytest.mark.parametrize("angles_deg", [(0.99, 1.01), (np.nan,)])
def test_jitter_across_an_edge_at_most_doubles_the_blocks(monkeypatch, angles_deg):
    monkeypatch.setattr(pacing, "time", Clock())
    sizes = sizes_sent(np.resize(angles_deg, 400))
    assert sum(sizes) == 400
    assert len(sizes) <= 80
