import numpy as np
import pytest

from rpm_hpc.compiled.control import all_branches, fingerprint
from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.real import Real
from rpm_hpc.compiled.rewriting import traceable
from rpm_hpc.compiled.simd import Pack, vectorised
from rpm_hpc.compiled.trace import Trace

LANES = 4


def flat(result):
    if isinstance(result, tuple | list):
        return [number for part in result for number in flat(part)]
    return list(np.ravel(np.array(result, object)))


def in_a_kernel(function, samples, real="float64"):
    """What a function of one array gives in a kernel for each row of ``samples``, as a row of numbers."""
    count, size, widths = len(samples), np.shape(samples)[1], []

    def formula(numbers):
        result = flat(traceable(function)(np.array(numbers)))
        widths.append(len(result))
        return result

    @vectorised(LANES)
    def apply(given, out, at):
        packs = [given[row, at] for row in range(size)]
        trace = Trace(packs[0].builder, packs[0].value.type)
        for row, number in enumerate(all_branches(trace, lambda: formula([Real(trace, p.value) for p in packs]))):
            out[row, at] = Pack(trace.builder, number.value)

    def sweep(given, out):
        for at in range(0, given.shape[1], LANES):
            apply(given, out, at)

    name = fingerprint(formula, size)
    given = np.ascontiguousarray(np.pad(samples, ((0, -count % LANES), (0, 0))).T, real)
    out = np.zeros((widths[0], given.shape[1]), real)
    kernel(sweep, name)(given, out)
    return out.T[:count]


@pytest.fixture
def compiled():
    return in_a_kernel


@pytest.fixture
def agrees():
    """Asserts that a kernel gives what numpy gives on floats, to so many ``roundings`` of the largest entry or 1."""

    def check(function, samples, real="float64", roundings=100):
        samples = np.asarray(samples, real).astype(float)
        with np.errstate(all="ignore"):
            truth = np.array([flat(function(row.copy())) for row in samples], float)
        tolerance = roundings * float(np.finfo(real).eps)
        np.testing.assert_allclose(in_a_kernel(function, samples, real), truth, rtol=tolerance, atol=tolerance)

    return check
