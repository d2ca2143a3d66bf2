import numpy as np
import pytest

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.solvers.basis import Basis
from rpm_hpc.solvers.energy import EnergyRPM
from rpm_hpc.solvers.estimate import EnergyError
from rpm_hpc.solvers.record import Limits
from rpm_hpc.solvers.vectors import Space

pytestmark = pytest.mark.mpi

SIZE = 601


class Diagonal:
    """K u = 1 with a diagonal K and no preconditioner."""

    def __init__(self, comm):
        self.space, self.part = Space(Communicator(comm)), share(SIZE, comm.size, comm.rank)
        self.whole = np.geomspace(1, 300, SIZE)
        self.diagonal = self.whole[self.part]

    def move(self, steps):
        self.space.move(self.u, steps)

    def residual(self, out):
        out[:] = 1 - self.diagonal * self.u

    def stiffness(self, step, out):
        out[:] = self.diagonal * step
        return self.space.dot(step, out)

    def precondition(self, residual, out):
        out[:] = residual
        return (self.space.dot(residual, out),) * 2

    def solver(self, columns, iterations, measure=lambda record, _: record.norms[-1] ** 0.5):
        self.u, limits = np.zeros(len(self.diagonal)), Limits(1e-9, iterations)
        return EnergyRPM(self, space=self.space, measure=measure, limits=limits, max_basis=columns)


def columns_of(basis, comm):
    return np.array(
        [np.concatenate(comm.allgather(column / norm)) for column, _, norm in map(basis.stored, range(len(basis)))]
    )


@pytest.mark.parametrize("energy", [False, True])
def test_the_qr_stays_orthonormal_on_nearly_dependent_columns_and_drops_dependent_ones(comm, energy):
    system, random = Diagonal(comm), np.random.default_rng(0).normal(size=(6, SIZE))
    candidates = [random[0] + 10.0 ** (-2 * k) * random[k] for k in range(6)] + [3 * random[0], 0 * random[0]]
    basis, pivots = Basis(system.space, len(system.diagonal), 10), []
    for candidate in candidates:
        basis.candidate[:] = candidate[system.part]
        pivots.append(basis.admit(system.stiffness if energy else None))
    weights, columns = system.whole if energy else 1, columns_of(basis, comm)
    np.testing.assert_allclose(columns * weights @ columns.T, np.eye(6), atol=1e-13)
    diagonal_of_r = abs(np.linalg.qr((candidates[:6] * np.sqrt(weights * np.ones(SIZE))).T)[1].diagonal())
    np.testing.assert_allclose(pivots, [*diagonal_of_r, 0, 0], rtol=1e-4)


def test_a_full_basis_drops_its_oldest_column(comm):
    system = Diagonal(comm)
    basis = Basis(system.space, len(system.diagonal), 3)
    for unit in np.eye(5, SIZE):
        basis.candidate[:] = unit[system.part]
        basis.admit()
    np.testing.assert_array_equal(columns_of(basis, comm), np.eye(5, SIZE)[2:])


def test_the_count_of_reductions_does_not_grow_with_the_basis(comm):
    counts = set()
    for columns in (1, 4, 16):
        system = Diagonal(comm)
        solver = system.solver(columns, 30)
        solver.run(lambda: None)
        assert solver.record.basis_size == columns
        counts.add(system.space.comm.profile.calls["reductions"])
    assert len(counts) == 1


@pytest.mark.parametrize("columns", [1, 5])
def test_the_energy_form_gives_the_iterates_of_conjugate_gradients(comm, columns):
    from scipy.sparse.linalg import cg

    system = Diagonal(comm)
    solver = system.solver(columns, 15)
    solver.run(lambda: None)
    np.testing.assert_allclose(
        system.u, cg(np.diag(system.whole), np.ones(SIZE), maxiter=15, rtol=0)[0][system.part], rtol=1e-9
    )


@pytest.mark.parametrize("iterations", [1, 10, 40, 90])
def test_the_radau_rule_bounds_the_energy_error_closely(comm, iterations):
    system, estimate = Diagonal(comm), EnergyError(1.0, certain=True)
    solver = system.solver(2, iterations, lambda record, _: estimate(record))
    solver.run(lambda: None)
    error = comm.allreduce(np.sum(system.diagonal * (system.u - 1 / system.diagonal) ** 2))
    assert error <= solver.record.errors[-1] < 10 * error
