"""A traced formula gives what the same Python gives on floats."""

import numpy as np
import pytest
from support import long

from rpm_hpc.compiled.control import all_branches, fingerprint, interpolate, newton
from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.real import Real
from rpm_hpc.compiled.simd import Pack, vectorised
from rpm_hpc.compiled.trace import Trace

LANES = 4


def formula(x):
    root = newton(lambda y: (y**3 + y - 2 - x * x, 3 * y**2 + 1), 2 + abs(x))
    halved = x
    for _ in range(5):
        if abs(halved) < 1:
            break
        halved = halved / 2
    return [
        np.exp(x),
        np.log(np.exp(x) * 3.7),
        (abs(x) + 1) ** 0.3 - 2.0**x,
        (x + 100) ** -3,
        np.tanh(x) + np.arctan2(x, 2.0),
        min(x, 2.0) if (x > 0) & (x != 1) else np.maximum(np.float64(-3), x),
        interpolate(x, [-9, -1, 0, 4, 30], [1, 2, 5, 4, 8]),
        root + 1 if root > 2 else root,
        halved,
        (x / 40) ** (x - x + 3) + (x / 40) ** (x - x + 2) + (x - x) ** (x - x) + (x - x) ** (x - x + 2.5),
        interpolate(x, [-9, abs(x) / 10, 30], [1, x * x, 8]),
    ]


@pytest.mark.parametrize("real", ["float64", long("float32")])
def test_functions_branches_and_iterations_agree_with_python(real):
    @vectorised(LANES)
    def apply(given, out, at):
        pack = given[at]
        trace = Trace(pack.builder, pack.value.type)
        for row, number in enumerate(all_branches(trace, lambda: formula(Real(trace, pack.value)))):
            out[row, at] = Pack(pack.builder, number.value)

    def sweep(given, out):
        for at in range(0, len(given), LANES):
            apply(given, out, at)

    given = np.append(np.random.default_rng(0).uniform(-40, 40, 396), [0, 1, -1, 4]).astype(real)
    truth = np.array([formula(x) for x in given.astype(float)]).T
    out = np.zeros(truth.shape, real)
    kernel(sweep, fingerprint(lambda numbers: formula(*numbers), 1))(given, out)
    eps = float(np.finfo(real).eps)
    # The argument of 2^x is rounded once, which the function magnifies up to 28 times.
    assert out == pytest.approx(truth, rel=64 * eps, abs=8 * eps)
    assert out[0] == pytest.approx(truth[0], rel=4 * eps, abs=0)


def test_a_fingerprint_tells_formulas_apart_by_any_constant():
    prints = [fingerprint(lambda x, top=top: [interpolate(x[0], [0, 1], [0, top])], 1) for top in (1, 1, 1 + 1e-15)]
    assert prints[0] == prints[1] != prints[2]
