"""Rainbow 5."""

import zlib

import numpy as np
import pytest

from producers.volumes.grouping import read_volume
from tests.support.signals import configured


def sweep_of(folder, start_deg, stop_deg, kind="azi", stated=""):
    """Each ray holds the codes 0, 1 and 255."""
    rays = len(start_deg)
    header = (
        f'<volume version="5.34.16" datetime="2020-01-01T12:00:00" type="{kind}"><scan name="a" time="12:00:00" '
        'date="2020-01-01"><pargroup refid="sdfbase"><highprf>1200</highprf></pargroup><slice refid="0">'
        f"<posangle>1</posangle><stoprange>10</stoprange><rangestep>0.25</rangestep>{stated}<anglestep>1</anglestep>"
        '<antspeed>20</antspeed><slicedata time="12:00:00" date="2020-01-01">'
        f'<rayinfo refid="startangle" blobid="0" rays="{rays}" depth="16"/>'
        f'<rayinfo refid="stopangle" blobid="1" rays="{rays}" depth="16"/>'
        f'<rawdata blobid="2" rays="{rays}" type="dBZ" bins="3" min="-31.5" max="95.5" depth="8"/></slicedata></slice>'
        '</scan><sensorinfo type="gdrx" id="RB" name="x"><lon>6</lon><lat>50</lat><alt>100</alt>'
        "<wavelen>0.053</wavelen><beamwidth>0.9</beamwidth></sensorinfo></volume>\n<!-- END XML -->\n"
    )
    angles = [(np.array(deg) % 360 * 65536 / 360).astype(">u2") for deg in (start_deg, stop_deg)]
    content = header.encode()
    for number, array in enumerate([*angles, np.tile(np.array([0, 1, 255], "u1"), (rays, 1))]):
        data = array.nbytes.to_bytes(4, "big") + zlib.compress(array.tobytes())
        content += f'<BLOB blobid="{number}" size="{len(data)}" compression="qt">\n'.encode() + data + b"\n</BLOB>\n"
    (folder / "sweep").write_bytes(content)
    (sweep,) = read_volume([folder / "sweep"], configured(), [])
    return sweep


def test_values_gates_and_two_prfs(tmp_path):
    stated = "<start_range>2</start_range><stagger>5/4</stagger><lowprf>960</lowprf><dynpw>0.8</dynpw>"
    sweep = sweep_of(tmp_path, [1, 2], [2, 3], stated=stated)
    radar = sweep.info.radar
    np.testing.assert_allclose(sweep["DBZH"][0], [np.nan, -31.5, 95.5])
    assert (radar.name, radar.wavelength_m, radar.pulse_width_s) == ("RB", 0.053, pytest.approx(8e-7))
    assert sweep.info.gates.first_m == 2125
    assert sweep.info.two_prts_s == pytest.approx((1 / 1200, 1 / 960))
    assert sweep.rays["nyquist_m_s"] == pytest.approx(63.6)


def test_a_ray_that_passes_north_anticlockwise(tmp_path):
    sweep = sweep_of(tmp_path, [1.7, 0.7, -0.3], [0.7, -0.3, -1.3])
    assert sweep.rays["azimuth_deg"] == pytest.approx([1.2, 0.2, 359.2], abs=0.01)


def test_an_rhi_that_passes_the_horizon(tmp_path):
    sweep = sweep_of(tmp_path, [-1.3, -0.3, 0.7], [-0.3, 0.7, 1.7], kind="ele")
    assert sweep.rays["elevation_deg"] == pytest.approx([-0.8, 0.2, 1.2], abs=0.01)
