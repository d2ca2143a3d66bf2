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
from rpm_hpc.solvers.convergence import ConvergenceTest
from rpm_hpc.solvers.residual import Residual
from rpm_hpc.solvers.vectors import Space

# A secant is believed where the best length along a step is within this factor of the length that was tried.
_TRUST_FACTOR = 4.0


class SecantRPM:
    """The basis and the length of the trial step carry over from one solve to the next."""

    def __init__(self, space: Space, length: int, max_basis: int, real: DTypeLike) -> None:
        self._space, self._basis = space, Basis(space, length, max_basis, real)
        # This is the residual that is expected at u + Z coordinates.
        self._residual = aligned_zeros((length,), real)
        self.forget()

    def solve(self, equation: Residual, test: ConvergenceTest) -> None:
        self._refresh(equation)
        while True:
            norm, slope = equation.precondition(self._residual, out=self._basis.candidate)  # the fixed-point step
            if test.ends(norm, self._exact):
                break
            if test.met:  # believe only the true residual
                self._refresh(equation)
                continue
            slope = self._orthogonalise(slope)  # QR: against the basis, in energy
            equation.move([(self._basis.candidate, self._length), *self._basis.steps(self._coordinates)])
            equation.residual(out=self._basis.candidate_image)  # the one sweep
            self._newton(equation, slope, stay=test.nearly_met)  # on the basis, which the step has joined
            test.record.basis_size = max(test.record.basis_size, len(self._basis))
        self._coordinates[:] = 0

    def forget(self) -> None:
        self._basis.clear()
        self._coordinates, self._length, self._exact = np.zeros(0), 1.0, False

    def _orthogonalise(self, slope: float) -> float:
        """Make the step and the residual orthogonal to the basis, and return their product."""
        basis = self._basis
        if not len(basis):
            return slope
        basis.add(basis.candidate, -basis.project_images(basis.candidate))
        if not self._exact and basis.capacity == 1:
            return slope
        self._correct(basis.project(self._residual))
        return self._space.dot(basis.candidate, self._residual)

    def _newton(self, equation: Residual, slope: float, stay: bool) -> None:
        """Correct the trial's length by the secant.

        With ``stay`` the trial is kept as it is, since its true residual can end the solve without a further sweep.
        """
        basis, tried = self._basis, self._length
        step, found = basis.candidate, basis.candidate_image
        remaining = self._space.dot(step, found)
        # The best length along the step over the tried one is slope / fall.
        fall = slope - remaining
        if slope > 0 and slope / _TRUST_FACTOR**2 < fall < slope * _TRUST_FACTOR:
            norm = (fall / tried) ** 0.5
            if stay:
                remaining = 0.0
            self._secant(found, tried, further=tried * remaining / fall)
            basis.keep(norm)
            self._coordinates = np.zeros(len(basis))
            self._coordinates[-1] = remaining / norm
            self._length, self._exact = tried * min(slope / fall, _TRUST_FACTOR), stay
            return
        # The step was far too long or too short, or the basis has misled: start again from a true residual.
        overshot, was_exact = slope > 0 and fall >= slope * _TRUST_FACTOR, self._exact
        basis.clear()
        self._coordinates = np.zeros(0)
        if overshot:
            self._length = tried * slope / fall
            equation.move([(step, self._length - tried)])
            self._refresh(equation)
        else:
            self._length = tried * _TRUST_FACTOR if was_exact and slope > 0 else tried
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

    def _refresh(self, equation: Residual) -> None:
        equation.move(self._basis.steps(self._coordinates))
        self._coordinates[:] = 0
        equation.residual(out=self._residual)
        self._exact = True


@kernel
def _secant(expected: NDArray, found: NDArray, inverse_length: float, further: float) -> None:
    for i in range(len(found)):
        image = (expected[i] - found[i]) * inverse_length
        expected[i] = found[i] - further * image
        found[i] = image
