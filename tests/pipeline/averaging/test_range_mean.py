import numpy as np
import pytest

from pipeline.averaging.range_mean import average_range
from pipeline.model.sums import PEAK, ROWS, Sums


@pytest.mark.parametrize("cell", [1, 2, 5, 23])
def test_whole_cells_add_their_sums_and_keep_their_peak_and_all_flags(cell):
    rng = np.random.default_rng(cell)
    rows, filtered = rng.random((ROWS, 23), np.float32), rng.random((2, 23), np.float32)
    flags = (1 << rng.integers(0, 16, 23)).astype(np.uint16)

    def in_cells(values):
        return values[..., : 23 // cell * cell].reshape(*values.shape[:-1], -1, cell)

    averaged = average_range(Sums(rows, flags, filtered), cell)
    np.testing.assert_allclose(averaged.rows[:PEAK], in_cells(rows[:PEAK]).sum(axis=-1), rtol=1e-6)
    np.testing.assert_array_equal(averaged.rows[PEAK], in_cells(rows[PEAK]).max(axis=-1))
    np.testing.assert_allclose(averaged.filtered, in_cells(filtered).sum(axis=-1), rtol=1e-6)
    np.testing.assert_array_equal(averaged.flags, np.bitwise_or.reduce(in_cells(flags), axis=-1))
    assert average_range(Sums(rows, flags), cell).filtered is None
