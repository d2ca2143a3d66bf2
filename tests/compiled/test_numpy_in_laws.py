"""numpy's functions give on traced arrays what they give on floats, and fork nothing."""

import math
from math import exp

import numpy as np
import numpy.linalg as la
import pytest
import scipy.special
from numpy import where
from support import long

from rpm_hpc.compiled.branches import Region

PRECISIONS = ["float64", long("float32")]
WEIGHTS = np.arange(1.0, 10)


def samples(size, count=30):
    """Random rows, after one of zeros."""
    return np.vstack([np.zeros(size), np.random.default_rng(0).normal(size=(count, size))])


def matrix(s):
    r = 2**0.5
    return np.array([[s[0], s[5] / r, s[4] / r], [s[5] / r, s[1], s[3] / r], [s[4] / r, s[3] / r, s[2]]])


@pytest.fixture
def no_forks(monkeypatch):
    monkeypatch.setattr(Region, "fork", lambda *_: pytest.fail("a condition was decided"))


def elementwise(x):
    inside = (x > -1) & ~(x >= 1) | (x == 0)
    padded = np.zeros(12)
    padded[:9] = x
    padded += x[0]
    cut = x.copy()
    cut[x < 0] = 0
    return [
        np.sign(x),
        where(inside, x, -WEIGHTS),
        np.where(x != 0, np.sin(x) / x, 1.0),
        np.select([x < -1, x < 1], [x, 2.0], x * x),
        np.clip(x, -0.5, x[0] ** 2),
        x.clip(min=0),
        np.maximum(x, 0) - np.minimum(WEIGHTS / 9, x),
        np.maximum([x[0], 1.0], 0.5),
        np.heaviside(x, 0.5) + (x > 0) * x + (x < 0).astype(float),
        np.power(np.abs(x), 2.5) + x ** np.floor(2 + abs(x[0])),
        np.sqrt(abs(padded)) + np.arctan2(1.0, padded) + np.exp(padded),
        np.interp(x, [-1, 0, 2], [3, 1, 2]),
        np.interp(x[:3], [-1, x[3] ** 2, 20], [x[4], 1, x[5]], left=7),
        np.divide(1, x, out=np.zeros(9), where=abs(x) > 0.1),
        np.nan_to_num(x / x),
        np.isclose(x, 0, atol=0.3),
        cut,
        [exp(x[0]), math.copysign(2, x[1]), math.erf(x[2]), scipy.special.erf(x[3]), x[4] % 0.7],
    ]


def masks(x):
    active, rates, rows = abs(x) > 0.5, np.zeros(9), np.outer(WEIGHTS, [1, 2])
    rates[active] = np.sign(x[active]) * (abs(x[active]) - 0.5) ** 1.5 / WEIGHTS[active]
    rates[~active] += x[0] * x[~active]
    places = np.where(x > 0)[0]
    sums = [np.sum(rates[places]), sum(x[active]), len(places), max(x[active], default=0)]
    return rates, sums, np.dot(rates[active], rows[active]), (x[active][:, None] * rows[active]).sum(axis=0)


def reductions(x):
    a, identity = x.reshape(3, 3), np.eye(3)
    identity += a
    return [
        [np.max(x), x.min(), np.sum(x), x.mean(), np.any(x > 1), (x < 1).all(), np.sum(x > 0), np.argmax(x)],
        [max(x), min(0, x[0], x[1]), sum(abs(x)), any(x > 1), all(x < 1), np.max([x[0], 0])],
        [np.trace(a), la.norm(x), la.norm(x, np.inf), la.norm(x, 4), np.tensordot(a, a), np.einsum("ij,ji", a, a)],
        [a.max(axis=0), la.norm(a, axis=1), np.sort(x), np.cross(a[0], a[1]), np.dot(a, a[0]), np.cumsum(x)],
        [np.outer(a[0], a[1]), np.stack([a[0], np.zeros_like(a[0])]), np.concatenate([x, [1.0]]), np.diag(a[0])],
        [identity, np.array([x[0], 1], dtype=float), la.eigvals(np.eye(2) * 2), np.einsum("i,ij->j", WEIGHTS[:3], a)],
    ]


@pytest.mark.parametrize("real", PRECISIONS)
@pytest.mark.parametrize("function", [elementwise, reductions, masks])
def test_functions_of_arrays_agree_with_numpy_without_forking(agrees, no_forks, function, real):
    agrees(function, samples(9), real)


@pytest.mark.parametrize("real", PRECISIONS)
def test_a_traced_exponent_gives_what_numpy_gives_for_any_base(agrees, real):
    pairs = [[x, n] for x in (-2.5, -1, 0, 1, 3) for n in (-3, -2, -0.5, 0, 0.5, 1, 2, 3, 7)]
    agrees(lambda v: [v[0] ** v[1], 0 ** v[1], np.float64(-2) ** v[1], v[0] ** 0.3], pairs, real)


@pytest.mark.parametrize("real", PRECISIONS)
@pytest.mark.parametrize("size", [3, long(1), long(2), long(4), long(7), 10])
def test_a_system_with_zeros_on_its_diagonal_is_solved(agrees, no_forks, size, real):
    def function(x):
        a = x.reshape(size, size)
        small = [la.inv(a), la.det(a) / size**size] if size < 10 else []
        return [np.linalg.solve(a, a[0] + 1), la.solve(a, a.T[:, :2]), *small]

    random = np.random.default_rng(size)
    # A dominant entry in each row and column keeps the condition number below 10, wherever those entries are.
    matrices = [random.permutation(size * np.eye(size) + random.uniform(-0.5, 0.5, (size, size))) for _ in range(9)]
    agrees(function, np.reshape([*matrices, np.eye(size)[::-1]], (10, -1)), real)


@pytest.mark.long
def test_a_system_of_48_unknowns_pivots_in_each_lane_on_its_own(agrees):
    fixed = np.roll(np.eye(48), 1, axis=0) + np.random.default_rng(0).uniform(-0.01, 0.01, (48, 48))
    # The diagonal is either far weaker or far stronger than the cycle beside it.
    agrees(lambda x: la.solve(fixed + x[0] * np.eye(48), np.arange(48) / 48), [[0], [0.3], [3], [-5]])


def test_a_singular_matrix_has_no_determinant_and_no_solution(compiled):
    function = lambda x: [la.det(x.reshape(4, 4)), la.solve(x.reshape(4, 4), np.ones(4))]  # noqa: E731
    result = compiled(function, [np.zeros(16), np.ones(16)])
    assert not result[:, 0].any()
    assert not np.isfinite(result[:, 1:]).any()


@pytest.mark.parametrize("real", PRECISIONS)
@pytest.mark.parametrize("size", [3, long(1), long(2), long(7)])
def test_eigenvectors_are_orthonormal_at_repeated_eigenvalues_and_any_scale(compiled, no_forks, size, real):
    random = np.random.default_rng(size)
    spectra = [np.zeros(size), np.ones(size), np.arange(size) // 2, 1 + 1e-7 * np.arange(size)]
    spectra += [random.normal(size=size) * scale for scale in (1e-25, 1e-3, 1, 1, 1e25)]
    rotations = [np.eye(size), *la.qr(random.normal(size=(3, size, size))).Q]
    matrices = np.array([q * values @ q.T for values in spectra for q in rotations], real).astype(float)
    result = compiled(lambda x: la.eigh(x.reshape(size, size)), np.tril(matrices).reshape(-1, size * size), real)
    values, vectors = result[:, :size], result[:, size:].reshape(matrices.shape)
    scales, tolerance = abs(matrices).max(axis=(1, 2))[:, None], 20 * size * np.finfo(real).eps
    assert np.all(abs(values - la.eigvalsh(matrices)) <= tolerance * scales)
    assert abs(vectors.mT @ vectors - np.eye(size)).max() <= tolerance
    assert np.all(abs(matrices @ vectors - vectors * values[:, None]).max(axis=1) <= tolerance * scales)


def test_the_tensile_part_of_a_strain_agrees_with_numpy(agrees, no_forks):
    def tensile(strain):
        values, vectors = np.linalg.eigh(matrix(strain))
        return vectors @ np.diag(np.maximum(values, 0)) @ vectors.T, la.eigvalsh(matrix(strain))[-1]

    agrees(tensile, samples(6))
