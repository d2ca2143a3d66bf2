"""RPM with secants, on equations that have nothing of mechanics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import root
from scipy.sparse.linalg import cg

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.solvers.convergence import STAGNANT, ConvergenceTest
from rpm_hpc.solvers.record import CAPPED, Limits
from rpm_hpc.solvers.secant import SecantRPM
from rpm_hpc.solvers.vectors import Space

SIZE = 61
STIFFNESS = np.geomspace(0.5, 40, SIZE)


class Springs:
    """Independent springs with ``force(u, stiffness) = load``. The fixed-point step is ``gain`` times the residual."""

    def __init__(self, force=np.multiply, load=1.0, gain=0.1, comm=None):
        self.space, self.force, self.load, self.gain = Space(Communicator(comm)), force, load, gain
        self.part = share(SIZE, self.space.comm.size, self.space.comm.rank)
        self.stiffness = STIFFNESS[self.part]
        self.u, self.sweeps = np.zeros_like(self.stiffness), 0

    def move(self, steps):
        self.u = self.u + sum(length * step for step, length in steps)

    def residual(self, out):
        self.sweeps += 1
        out[:] = self.load - self.force(self.u, self.stiffness)

    def precondition(self, residual, out):
        out[:] = self.gain * residual
        return self.space.dot(residual, residual), self.space.dot(residual, out)

    def solver(self, columns=1):
        return SecantRPM(self.space, len(self.u), columns, float)

    def solved(self, solver=None, tolerance=1e-9, most=2000):
        test = ConvergenceTest(Limits(tolerance, most), np.sqrt, lambda record: None)
        (solver or self.solver()).solve(self, test)
        return test.record


def hardening(u, stiffness):
    return stiffness * u + u**3


def yielding(u, stiffness):
    return np.tanh(stiffness * u) + 0.05 * u


@pytest.mark.parametrize("gain", [0.03, 0.1, 0.25])
def test_on_linear_springs_the_residuals_are_those_of_conjugate_gradients_whatever_the_trial_length(gain):
    norms = []
    cg(np.diag(STIFFNESS), np.ones(SIZE), maxiter=10, rtol=0, callback=lambda u: norms.append(1 - STIFFNESS * u))
    record = Springs(gain=gain).solved(most=11)
    assert record.errors[1:] == pytest.approx(np.linalg.norm(norms, axis=1), rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("columns", [1, 4])
@pytest.mark.parametrize("force", [hardening, yielding])
def test_it_finds_the_root_that_minpack_finds(comm, force, columns):
    springs = Springs(force, load=0.9, comm=comm)
    record = springs.solved(springs.solver(columns))
    truth = root(lambda u: force(u, STIFFNESS) - 0.9, 0.5 / STIFFNESS, tol=1e-14).x
    assert record.converged
    assert springs.u == pytest.approx(truth[springs.part], rel=1e-7)
    assert record.basis_size == columns


@given(st.floats(-4, 2), st.floats(0.1, 30), st.floats(-10, -3))
def test_convergence_rests_on_the_true_residual_however_long_the_first_trial(log_gain, load, log_tolerance):
    springs = Springs(hardening, load, gain=10**log_gain)
    record = springs.solved(tolerance=10**log_tolerance)
    assert record.converged
    assert np.linalg.norm(load - hardening(springs.u, STIFFNESS)) == pytest.approx(record.errors[-1], rel=1e-12)
    assert record.errors[-1] <= 10**log_tolerance


def test_an_iteration_takes_one_sweep():
    springs = Springs(hardening)
    record = springs.solved()
    assert springs.sweeps == record.iterations


def test_the_trial_length_carries_over_to_the_next_solve_until_it_is_forgotten():
    def iterations_of_second_solve(forget):
        springs = Springs(gain=1e-9)
        solver = springs.solver()
        springs.solved(solver, tolerance=1e-3)
        if forget:
            solver.forget()
        springs.load, springs.u = 2.0, 0 * springs.u
        return springs.solved(solver, tolerance=1e-3).iterations

    assert iterations_of_second_solve(forget=True) == Springs(load=2.0, gain=1e-9).solved(tolerance=1e-3).iterations
    assert iterations_of_second_solve(forget=False) < iterations_of_second_solve(forget=True)


def test_a_load_beyond_the_strength_ends_without_convergence():
    springs = Springs(lambda u, stiffness: np.tanh(stiffness * u), load=1.5)
    assert springs.solved(most=100).status == CAPPED


def test_an_error_that_stops_falling_is_given_up_after_its_patience():
    test = ConvergenceTest(Limits(1e-9, 10_000), float, lambda record: None)
    while not test.ends(1.0):
        pass
    assert (test.record.status, test.record.iterations) == (STAGNANT, 302)


def test_a_predicted_error_never_ends_a_solve_as_converged():
    test = ConvergenceTest(Limits(1e-3, 100), float, lambda record: None)
    assert not test.ends(1e-4, exact=False)
    assert test.ends(1e-4, exact=True)
    assert test.record.converged
