import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve

import rpm_hpc as rh

SIZE = 40
LAPLACIAN = (2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)) * (SIZE + 1) ** 2

# Plain iteration diverges or cycles on each.
MAPS = {
    "logistic": (lambda u: 3.9 * u * (1 - u), np.array([0.6])),
    "leaves its domain": (lambda u: u - 5 * np.log(u), np.array([2.0])),
    "Bratu, upper branch": (
        lambda u: np.linalg.solve(LAPLACIAN, 2 * np.exp(u)),
        3 * np.sin(np.linspace(0.07, 3.07, SIZE)),
    ),
    "stiff cubic": (lambda u: np.linalg.solve(LAPLACIAN, 1e3 - 1e3 * u**3), np.zeros(SIZE)),
    "overflowing sinh": (lambda u: np.linalg.solve(LAPLACIAN, 200 - 50 * np.sinh(u)), np.zeros(SIZE)),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_nonlinear_map_whose_plain_iteration_fails_is_solved(name):
    step, start = MAPS[name]
    u = rh.rpm(step, start, tolerance=1e-11).u
    np.testing.assert_allclose(u, fsolve(lambda v: step(v) - v, u + 1e-3, xtol=1e-11), atol=1e-8)
    plain = u + 1e-6
    with np.errstate(all="ignore"):
        for _ in range(60):
            plain = step(plain)
    assert not abs(plain - u).max() < 1e-3


@given(st.integers(0, 10**6), st.lists(st.floats(1.1, 4) | st.floats(-4, -1.1), max_size=5))
def test_a_linear_map_with_a_few_unstable_modes_is_solved(seed, unstable):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(SIZE, SIZE)))[0]
    matrix = turn * np.append(unstable, random.uniform(-0.7, 0.7, SIZE - len(unstable))) @ turn.T
    constant = random.normal(size=SIZE)
    found = rh.rpm(lambda u: matrix @ u + constant, np.zeros(SIZE), tolerance=1e-10)
    np.testing.assert_allclose(found.u, np.linalg.solve(np.eye(SIZE) - matrix, constant), atol=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("variant", ["guarded", "paper"])
def test_a_distributed_map_gives_the_closed_form_even_where_a_rank_is_empty(comm, variant):
    slopes = np.append([1.2, -1.3], np.linspace(0, 0.6, 30))
    mine = np.array_split(slopes, max(comm.size - 1, 1))[comm.rank] if comm.rank < max(comm.size - 1, 1) else slopes[:0]
    found = rh.rpm(
        lambda u: mine * u + 1, np.zeros(len(mine)), comm=comm, variant=variant, tolerance=1e-11, max_basis=8
    )
    np.testing.assert_allclose(found.u, 1 / (1 - mine), atol=1e-9)
    assert found.basis_size <= 8


def test_shape_and_complex_type_are_kept_and_the_map_may_work_in_place():
    def step(u):
        u *= 1.5j
        u += 1
        return u

    start = np.zeros((2, 3), complex)
    np.testing.assert_allclose(rh.rpm(step, start).u, np.full((2, 3), 1 / (1 - 1.5j)))
    assert not start.any()


def test_a_first_guess_that_is_the_solution_converges_at_once():
    assert rh.rpm(lambda u: u / 3 + 0.1, np.full(4, 0.15)).evaluations == 1


@pytest.mark.parametrize("step", [lambda u: u + 1, lambda u: u * u + 1, lambda u: u * np.nan])
@pytest.mark.parametrize("variant", ["guarded", "paper"])
def test_a_map_without_a_fixed_point_never_looks_converged(step, variant):
    with pytest.raises(rh.NotConverged) as failure:
        rh.rpm(step, np.zeros(3), variant=variant, max_iterations=300)
    assert not failure.value.result.converged


def test_the_basis_keeps_to_the_memory_at_hand(monkeypatch):
    monkeypatch.setattr("rpm_hpc.parallel.memory.node_available", lambda: 16 * 8 * SIZE)
    slopes = np.linspace(0, 0.99, SIZE)
    assert rh.rpm(lambda u: slopes * u + 1, np.zeros(SIZE), max_basis=30).basis_size == 3


def test_a_step_of_the_wrong_shape_is_refused():
    with pytest.raises(rh.InputError, match="shape"):
        rh.rpm(lambda u: u[:-1], np.zeros(3))


@pytest.mark.parametrize(
    ("step", "start", "options", "message"),
    [
        (3, [0.0], {}, "step must be a function"),
        (abs, "zero", {}, "u0 must be"),
        (abs, [0.0], {"max_basis": 10**9}, "max_basis"),
    ],
)
def test_a_wrong_argument_is_named(step, start, options, message):
    with pytest.raises(rh.InputError, match=message):
        rh.rpm(step, start, **options)
