import pytest

from tests.chaos.trial import Trial


@pytest.mark.slow
def test_half_a_minute_of_chaos(tmp_path):
    trial = Trial(tmp_path, tmp_path / "out", seed=2)
    trial.run(30)
    assert trial.failures == []
    assert trial.totals["finished"] > 5
