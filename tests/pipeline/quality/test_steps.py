import numpy as np

from pipeline.model.fields import FLAGS_FIELD, Flag
from pipeline.model.rays import End
from pipeline.model.stage import chain
from pipeline.products.registry import Product
from pipeline.quality import steps
from pipeline.quality.final import assess_volume
from pipeline.quality.stage import QualityStage
from tests.support.fields import painted, painted_sweep, plane
from tests.support.signals import configured

SCAN = (0, [0, 1, 2], plane((10, 1, 20)))


def test_a_product_before_the_indexes_reaches_live_rays_final_sweeps_and_volumes(monkeypatch):
    def all_clutter(fields, flags, info, settings):
        return {"CCORH": -fields["DBZH"], FLAGS_FIELD: flags | int(Flag.CLUTTER)}

    monkeypatch.setattr(steps, "BEFORE_INDEXES", (Product(all_clutter, "clutter"),))
    live = [m for m in chain(painted(*SCAN), QualityStage(configured())) if not isinstance(m, End)]
    assert len(live) == 4
    for result in (*live, *assess_volume([painted_sweep(*SCAN)], configured())):
        np.testing.assert_array_equal(result["CCORH"], -result["DBZH"])
        assert np.isnan(result["NBF_DZDR"]).all()


def test_a_volume_keeps_its_own_arrays_and_may_do_without_products():
    sweep = painted_sweep(*SCAN)
    (whole,) = assess_volume([sweep], configured())
    (bare,) = assess_volume([sweep], configured({"quality.method": "paper"}), products=False)
    assert whole["ZDR"] is sweep["ZDR"]
    assert whole.fields.keys() - bare.fields.keys() == {"KDP", "KDP_SD", "PIA", "DBZH_CORR", "ZDR_CORR"}
    np.testing.assert_allclose(bare["NBF_DZDR"], 0.2, atol=6e-4)
