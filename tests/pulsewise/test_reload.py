"""New settings in stages that are running."""

import logging

import numpy as np

from pipeline.errors import UsageError
from pipeline.integrate.stage import IntegrateStage
from pipeline.model.rays import Sweep
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pulsewise.daemon.reloading import reloaded
from tests.support.signals import PLAIN, block, configured, turning


def test_each_sweep_is_made_under_one_set_of_settings_from_the_next_on():
    old = configured(PLAIN, {"calibration.zdr_offset_db": 1, "calibration.dbz_offset_db": 3})
    new = configured(PLAIN, {"calibration.zdr_offset_db": -2, "kdp.enabled": False, "quality.smoothing_m": 1000})
    stages = IntegrateStage(old), QualityStage(old, immediate=False)

    def blocks():
        for ray in range(30):
            if ray == 14:  # in the middle of the second sweep
                for stage in stages:
                    stage.reconfigure(new)
            sweep, place = divmod(ray, 10)
            yield block(azimuth=turning(place, place + 1), elevation=0.5 + sweep, first=20 * ray, sweep=sweep)

    sweeps = sorted((m for m in chain(blocks(), *stages) if isinstance(m, Sweep)), key=lambda s: s.info.start_ns)
    assert [len(sweep.rays) for sweep in sweeps] == [10, 10, 10]
    for sweep, zdr_db in zip(sweeps, (1, 1, -2), strict=True):
        np.testing.assert_allclose(sweep["ZDR"], zdr_db, atol=1e-3)
        assert sweep.info.radar.zdr_offset_db == zdr_db
    np.testing.assert_allclose(sweeps[1]["DBZH"] - sweeps[2]["DBZH"], 3, atol=1e-3)  # a setting that was taken away
    assert ["KDP" in sweep.fields for sweep in sweeps] == [True, True, False]


def test_it_says_what_changed_and_what_needs_a_restart(caplog):
    caplog.set_level(logging.INFO, "pulsewise")
    wanted = configured({"censor.snr_db": 3, "radar.name": "Å", "rays.width_deg": 0.5, "http.listen": "off"})
    assert reloaded(configured(), lambda: wanted) == configured({"censor.snr_db": 3, "radar.name": "Å"})
    changed, waiting = caplog.messages
    assert "censor.snr_db from 0 to 3.0" in changed and 'radar.name from unset to "Å"' in changed
    assert "restart" in waiting and "rays.width_deg" in waiting and "http.listen" in waiting


def test_broken_settings_leave_the_old_ones(caplog):
    def load():
        raise UsageError("site.toml is not valid TOML")

    old = configured({"censor.snr_db": 3})
    assert reloaded(old, load) is old
    assert "site.toml is not valid TOML" in caplog.text
