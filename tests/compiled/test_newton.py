"""newton() and derivative(), in a kernel and on floats, against closed forms."""

import math

import numpy as np
import pytest
from support import long

from rpm_hpc.compiled.control import derivative, interpolate, newton


@pytest.fixture(params=["floats", "float64", long("float32")])
def matches(request, compiled):
    """Asserts that a function gives the ``truth`` for each row of samples."""

    def check(function, samples, truth, roundings=50):
        real = request.param.replace("floats", "float64")
        if request.param == "floats":
            result = [np.hstack([np.ravel(part) for part in function(np.array(row, float))]) for row in samples]
        else:
            result = compiled(function, samples, real)
        tolerance = roundings * float(np.finfo(real).eps)
        np.testing.assert_allclose(result, [np.hstack(truth(*row)) for row in samples], tolerance, tolerance)

    return check


def test_the_line_search_finds_roots_that_full_steps_miss(matches):
    def roots(x):
        return [
            newton(lambda y: math.atan(y - x[0]), 10.0),
            newton(lambda y: (np.arctan(y - x[0]), 1 / (1 + (y - x[0]) ** 2)), 10.0),
            newton(lambda y: np.log(y) - x[0], 100.0),
            newton(lambda y: y**15 - np.exp(15 * x[0]), 0.1),
        ]

    matches(roots, [[-1], [0], [0.5], [2]], lambda a: [a, a, math.exp(a), math.exp(a)])


def test_roots_at_and_near_zero_are_found(matches):
    def roots(x):
        return [
            newton(lambda y: (1 + y) ** 3 - 1 - x[0], 1.0),
            newton(lambda y: y**3 + 0 * x[0], 1.0),
            newton(lambda y: y + np.sqrt(y) - x[0], 0.0),
        ]

    matches(roots, [[0], [1e-13], [1e-6], [2]], lambda a: [np.cbrt(1 + a) - 1, 0, (math.sqrt(0.25 + a) - 0.5) ** 2])


def test_an_equation_without_a_root_gives_nan_in_its_own_lanes_only(matches):
    def roots(x):
        return [newton(lambda y: y * y - x[0], 0.7), newton(lambda y: (y * y - x[0], 2 * y), 0.7)]

    matches(roots, [[4], [-1], [9], [math.nan]], lambda a: [math.sqrt(a) if a > 0 else math.nan] * 2)


def test_two_residuals_are_not_taken_for_a_residual_and_a_slope(matches):
    def roots(x):
        def residuals(y):
            return y[0] ** 2 + y[1] ** 2 - x[0] ** 2, 1e8 * (y[0] - y[1])

        def with_jacobian(y):
            return residuals(y), [[2 * y[0], 2 * y[1]], [1e8, -1e8]]

        return [newton(residuals, [1.0, 0.0]), newton(with_jacobian, np.array([3.0, 1.0]))]

    matches(roots, [[1], [5], [0.01]], lambda r: [r / math.sqrt(2)] * 4)


def test_a_return_mapping_in_seven_unknowns_is_the_radial_return(matches):
    def update(trial):
        if np.linalg.norm(trial) <= 1:
            return trial, 0.0

        def equations(y):
            residual, size = np.zeros(7), np.linalg.norm(y[:6])
            residual[:6] = y[:6] - trial + 100 * y[6] * y[:6] / size
            residual[6] = size - 1 - 10 * y[6]
            return residual

        return [newton(equations, np.append(trial, 0.0))]

    def radial(*trial):
        slip = max(math.hypot(*trial) - 1, 0) / 110
        return [np.multiply(trial, 1 - 100 * slip / max(math.hypot(*trial), 1)), slip]

    matches(update, [np.zeros(6), [3, 0, 0, 0, 0, 0], *np.random.default_rng(0).normal(size=(4, 6))], radial)


def test_an_equation_in_a_function_of_a_matrix_is_solved_from_repeated_eigenvalues(matches):
    def square_root(x):
        def residual(root):
            values, vectors = np.linalg.eigh(np.array([[root[0], root[2]], [root[2], root[1]]]))
            return (vectors * values**2 @ vectors.T)[[0, 1, 1], [0, 1, 0]] - x

        return [newton(residual, [1.0, 1.0, 0.0])]

    # Repeated eigenvalues are moved apart by eps^(3/4), which is 8192 roundings in double precision.
    roots = {(5, 5, 4): [2, 2, 1], (4, 4, 0): [2, 2, 0], (10, 5, 5): [3, 2, 1]}
    matches(square_root, list(roots), lambda *x: roots[x], roundings=10_000)


@pytest.mark.long
def test_a_system_of_48_unknowns_is_solved(compiled):
    coupling = np.eye(48) + 0.01 * np.random.default_rng(0).normal(size=(48, 48))
    roots = np.random.default_rng(1).normal(size=(4, 48))
    loads = roots @ coupling.T + roots**3
    found = compiled(lambda load: newton(lambda y: coupling @ y + y**3 - load, np.zeros(48)), loads)
    assert found == pytest.approx(roots, abs=1e-13)


def test_a_wrong_number_of_residuals_is_refused():
    with pytest.raises(TypeError, match="3 unknowns, but its equation returns 2 numbers"):
        newton(lambda y: y[:2], np.ones(3))


def test_each_elementary_function_has_the_derivative_of_a_complex_step():
    names = "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arctanh"
    functions = [getattr(np, name) for name in names.split()]
    functions += [lambda x: np.arccosh(1 + x), lambda x: x**x, lambda x: -(x**-2.5), lambda x: (1 - x) / (2 + x)]
    found = [derivative(function, 0.3) for function in functions]
    assert found == pytest.approx([function(0.3 + 1e-30j).imag * 1e30 for function in functions], rel=1e-13)


def test_the_other_functions_have_the_derivative_of_a_central_difference():
    def function(x):
        return [np.cbrt(x), np.hypot(x, x * x), np.arctan2(x, 1 + x), math.erf(x), math.erfc(x), abs(x), np.floor(x)]

    difference = (np.array(function(-0.3 + 1e-6)) - function(-0.3 - 1e-6)) / 2e-6
    assert derivative(function, -0.3) == pytest.approx(difference, rel=1e-8)


def test_derivatives_nest_and_pass_through_roots_tables_and_branches(matches):
    def slopes(x):
        def cube_root(a):
            return newton(lambda y: y**3 - a, 1.0)

        return [
            derivative(cube_root, x[0]),
            derivative(lambda a: derivative(cube_root, a), x[0]),
            derivative(lambda a: a * derivative(lambda b: a * b * x[0], a), x[0]),
            derivative(lambda a: interpolate(a, [0, 2, 4], [0, 6, 7]), x[0]),
            derivative(lambda a: np.sqrt(a - 2) if a > 2 else a, x[0]),
        ]

    def truth(a):
        root = np.cbrt(a)
        return [root / 3 / a, -2 / 9 * root / a**2, 2 * a * a, 3 if a < 2 else 0.5, 1 if a < 2 else 0.5]

    matches(slopes, [[1], [3]], truth)


def test_the_derivatives_of_eigensystems_and_determinants_are_those_of_matrix_calculus(matches):
    def rebuilt(a):
        values, vectors = np.linalg.eigh(a + a.T)
        return np.sum((vectors * values**2 @ vectors.T)[0])

    def slopes(x):
        a = x.reshape(3, 3)
        return [derivative(rebuilt, a), derivative(np.linalg.det, a)]

    def truth(*x):
        a = np.reshape(x, (3, 3))
        by_sum = np.outer(np.eye(3)[0], (a + a.T).sum(axis=1)) + (a + a.T)[0][:, None]
        return [(by_sum + by_sum.T).ravel(), np.linalg.det(a) * np.linalg.inv(a).T.ravel()]

    matches(slopes, np.random.default_rng(0).normal(size=(3, 9)), truth, roundings=1000)
