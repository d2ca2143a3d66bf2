"""RPM with a least-squares Newton step, a rolling basis and a guard: a relative of Anderson's method.

The columns are orthonormalised changes of the residual F(u) - u over steps already taken, and their
images are the changes of F, so the Jacobian costs no evaluation. Newton's step removes as much of
the residual as the columns can explain. Unlike the paper's Galerkin step, it cannot increase the
residual of a linear map that shrinks distances in the map's own norm.
"""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from rpm_hpc.solvers.wrapper import Wrapper

# The basis is harmful once the residual is this far above the best so far ...
_BLOW_UP = 1e6
# ... or has stayed this far above it for longer than the basis takes to renew itself.
_SETBACK, _LEAST_PATIENCE = 2.0, 20
# Each recovery damps the fixed-point step by this factor; after so many in a row the map has diverged.
_DAMPING, _MOST_RECOVERIES = 0.25, 12


class GuardedRPM(Wrapper):
    """``_past`` holds u and F(u) of the best iterate, then the residual and damped F of the last two."""

    N_MAX, MAX_BASIS = 10, 20

    _best, _previous, _damping = math.inf, math.inf, 1.0
    _setbacks = _recoveries = 0

    def _advance(self) -> None:
        residual, norm = self._guarded_residual()
        stepped = self.image.copy() if self._damping == 1 else self.u + self._damping * (self.image - self.u)
        self._age += 1
        if self._age > self._n_max or norm > self._previous:  # a growing residual cannot wait
            self._grow(residual, stepped)
        best, recent = self._past[:2], self._past[2:]
        self._past = [*best, *recent[-2:], residual, stepped]
        self._previous = norm
        u = stepped.copy()  # the fixed-point step
        self._basis.add_images(u, -self._basis.project(residual))  # Newton's step on the basis
        self._move_to(u)

    def _grow(self, residual: NDArray, stepped: NDArray) -> None:
        """Add the steps from the last one or two iterates to this one."""
        basis, earlier = self._basis, self._past[2:]
        pairs = list(zip(earlier[::2], earlier[1::2]))[::-1][: min(self._age - 1, 2)]
        for count, (old_residual, old_stepped) in enumerate(pairs):
            for _ in range(2):
                basis.candidate[:], basis.candidate_image[:] = residual - old_residual, stepped - old_stepped
                if basis.admit() > 0 or count:
                    break
                basis.clear()  # the columns span this step, yet did not predict it: they are out of date
        self._age = 1

    def _guarded_residual(self) -> tuple[NDArray, float]:
        """The residual in the map's norm, after going back to the best iterate if the basis has done harm."""
        residual, norm = self._residual()
        self._setbacks = self._setbacks + 1 if norm > _SETBACK * self._best else 0
        if norm < self._best:
            self._best = norm
            self._recoveries = 0
            self._past[:2] = [self.u, self.image]
        elif not norm < _BLOW_UP * self._best or self._setbacks > max(self._basis.capacity, _LEAST_PATIENCE):
            self._basis.clear()
            self.u, self.image = self._past = self._past[:2]
            self._damping *= _DAMPING
            self._recoveries += 1
            self._setbacks = self._age = 0
            self._previous = math.inf
            return self._residual()
        return residual, norm

    def _residual(self) -> tuple[NDArray, float]:
        if not math.isfinite(self.norm):
            return self.u, math.inf
        residual = self._problem.weighted(self.image - self.u)
        return residual, math.sqrt(self._space.dot(residual, residual))

    def _diverged(self) -> bool:
        return self._recoveries > _MOST_RECOVERIES

    def _verdict(self) -> str:
        # A step into NaN is recovered from, unless the start itself gave it.
        error = self.record.errors[-1]
        return self._limits.verdict(math.inf if math.isnan(error) and self._past else error, self.record.iterations)

    def save(self) -> tuple[dict[str, Any], list[NDArray]]:
        data, vectors = super().save()
        return data | {"guard": [self._best, self._previous, self._damping, self._setbacks, self._recoveries]}, vectors

    def restore(self, data: dict[str, Any], read: Callable[[int, NDArray], None]) -> None:
        super().restore(data, read)
        self._best, self._previous, self._damping, self._setbacks, self._recoveries = data["guard"]
