import numpy as np
import pytest

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import lanes_of, vectorised


@pytest.mark.parametrize(("real", "register"), [("float32", 32), ("float32", 64), ("float64", 32), ("float64", 64)])
def test_each_lane_gets_the_columns_of_its_own_row(real, register):
    lanes, columns = lanes_of(real, register), 11

    @vectorised(lanes)
    def look(table, rows, out, start):
        for column, pack in enumerate(table.lookup_row(rows, (start,), columns)):
            out[column, 0] = pack

    def run(table, rows, out):
        look(table, rows, out, 1)

    random = np.random.default_rng(0)
    table, rows = random.random((300, columns)).astype(real), random.integers(0, 300, lanes + 1, np.uint32)
    out = np.zeros((columns, lanes), real)
    kernel(run, repr((real, register)))(table, rows, out)
    assert np.array_equal(out, table[rows[1:]].T)


@pytest.mark.parametrize(("real", "register"), [("float32", 32), ("float32", 64), ("float64", 32), ("float64", 64)])
def test_consecutive_entries_expand_into_any_set_of_lanes(real, register):
    lanes = lanes_of(real, register)

    @vectorised(lanes)
    def expand(entries, out, bits):
        out[bits, 0] = entries.expanded(1, bits)

    def run(entries, out):
        for bits in range(len(out)):
            expand(entries, out, bits)

    entries, out = np.arange(10, 11 + lanes).astype(real), np.ones((2**lanes, lanes), real)
    kernel(run, repr((real, register)))(entries, out)
    chosen = np.arange(2**lanes)[:, None] >> np.arange(lanes) & 1
    assert np.array_equal(out, chosen * entries[chosen.cumsum(axis=1)])
