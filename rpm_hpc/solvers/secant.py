"""RPM for nonlinear equations: the energy form, with the Jacobian on its basis taken from secants.

Each sweep of the laws does two jobs: it tries a fixed-point step, and its change of the residual is that step's image
under the Jacobian. Newton's step on the basis then corrects the length, and is taken together with the next trial.
So no tangent is needed, and an iteration is one sweep and one Green operator. On a linear problem the corrected
iterates are those of conjugate gradients, however long the trials are.
"""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.solvers.basis import Basis
from rpm_hpc.solvers.convergence import ConvergenceTest, Equation
from rpm_hpc.solvers.vectors import Space

# A secant is believed where the best length along a step is within this factor of the length that was tried.
_TRUSTED = 4.0


class SecantRPM:
    """Its basis and its trial length carry over from one balance to the next."""

    def __init__(self, space: Space, length: int, max_basis: int, real: DTypeLike) -> None:
        self._space, self._basis = space, Basis(space, length, max_basis, real)
        # The residual that is expected at u + Z coordinates.
        self._residual = aligned_zeros((length,), real)
        self.forget()

    def solve(self, balance: Equation, judge: ConvergenceTest) -> None:
        self._refresh(balance)
        while True:
            error, norm = balance.step(self._residual, out=self._basis.candidate)  # the fixed-point step
            if judge.ends(error, self._exact):
                break
            if judge.meets(error):  # believe only the true residual
                self._refresh(balance)
                continue
            slope = self._orthogonalise(norm)  # QR: against the basis, in energy
            balance.move([(self._basis.candidate, self._length), *self._newton_steps()])
            balance.residual(out=self._basis.candidate_image)  # the one sweep
            self._newton(balance, slope, stay=judge.nearly_meets())  # on the basis, which the step has joined
            judge.record.basis_size = max(judge.record.basis_size, len(self._basis))
        self._coordinates[:] = 0

    def forget(self) -> None:
        self._basis.clear()
        self._coordinates, self._length, self._exact = np.zeros(0), 1.0, False

    def _orthogonalise(self, norm: float) -> float:
        """Returns the candidate's product with the residual, which is made orthogonal to the basis too."""
        basis = self._basis
        if not len(basis):
            return norm
        basis.add(basis.candidate, -basis.project_images(basis.candidate))
        if not self._exact and basis.capacity == 1:
            return norm
        self._correct(basis.project(self._residual))
        return self._space.dot(basis.candidate, self._residual)

    def _newton(self, balance: Equation, slope: float, stay: bool) -> None:
        """To ``stay`` at the trial keeps its true residual, which can end the solve without a further sweep."""
        basis, tried = self._basis, self._length
        step, found = basis.candidate, basis.candidate_image
        remaining = self._space.dot(step, found)
        # The best length along the step over the tried one is slope / fall.
        fall = slope - remaining
        if slope > 0 and slope / _TRUSTED**2 < fall < slope * _TRUSTED:
            norm = (fall / tried) ** 0.5
            if stay:
                remaining = 0.0
            self._secant(found, tried, further=tried * remaining / fall)
            basis.keep(norm)
            self._coordinates = np.zeros(len(basis))
            self._coordinates[-1] = remaining / norm
            self._length, self._exact = tried * min(slope / fall, _TRUSTED), stay
            return
        # The step was far too long or too short, or the basis has misled: start again from a true residual.
        overshot, was_exact = slope > 0 and fall >= slope * _TRUSTED, self._exact
        basis.clear()
        self._coordinates = np.zeros(0)
        if overshot:
            self._length = tried * slope / fall
            balance.move([(step, self._length - tried)])
            self._refresh(balance)
        else:
            self._length = tried * _TRUSTED if was_exact and slope > 0 else tried
            self._residual[:], self._exact = found, True

    def _secant(self, found: NDArray, tried: float, further: float) -> None:
        """Turns the residual that was ``found`` into the step's image, and predicts it for a step ``further`` on."""
        threads, real = self._space.threads, found.dtype.type
        runs = [share(len(found), threads.size, thread) for thread in range(threads.size)]
        with self._space.comm.profile.part("vectors"):
            threads.total(lambda _, run: _secant(self._residual[run], found[run], real(1 / tried), real(further)), runs)

    def _correct(self, coordinates: NDArray) -> None:
        self._coordinates += coordinates
        self._basis.add_images(self._residual, -coordinates)

    def _newton_steps(self) -> list[tuple[NDArray, float]]:
        """The steps on the basis that u has yet to take."""
        stored = map(self._basis.stored, range(len(self._basis)))
        return [(column, x / norm) for (column, _, norm), x in zip(stored, self._coordinates.tolist()) if x]

    def _refresh(self, balance: Equation) -> None:
        balance.move(self._newton_steps())
        self._coordinates[:] = 0
        balance.residual(out=self._residual)
        self._exact = True


@kernel
def _secant(expected: NDArray, found: NDArray, inverse_length: float, further: float) -> None:
    for i in range(len(found)):
        image = (expected[i] - found[i]) * inverse_length
        expected[i] = found[i] - further * image
        found[i] = image
