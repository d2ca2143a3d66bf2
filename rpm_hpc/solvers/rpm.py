"""RPM round any fixed-point map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.errors import InputError, NotConverged
from rpm_hpc.limits import BASIS
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.solvers.guarded import GuardedRPM
from rpm_hpc.solvers.paper import PaperRPM
from rpm_hpc.solvers.record import Limits
from rpm_hpc.solvers.vectors import Space
from rpm_hpc.solvers.wrapper import Wrapper
from rpm_hpc.validation import Count, Positive, Table, one_of, shown, validated, within

VARIANTS: dict[str, type[Wrapper]] = {"guarded": GuardedRPM, "paper": PaperRPM}

_EPSILON = np.finfo(float).eps


class _Options(Table):
    tolerance: Positive
    max_iterations: Count
    variant: Annotated[str, one_of(VARIANTS)]
    n_max: Count | None
    max_basis: Annotated[Count, within(BASIS)] | None


@dataclass(frozen=True, eq=False)
class FixedPointResult:
    """``u`` is this rank's part; ``history`` is the relative residual at the start and after each iteration."""

    u: NDArray
    converged: bool
    iterations: int
    evaluations: int
    basis_size: int
    residual: float
    history: NDArray


def rpm(
    step: Callable[[NDArray], ArrayLike],
    u0: ArrayLike,
    *,
    comm: Any = None,
    tolerance: float = 1e-8,
    max_iterations: int = 10_000,
    variant: str = "guarded",
    n_max: int | None = None,
    max_basis: int | None = None,
) -> FixedPointResult:
    """Solve ``u = step(u)``, also where plain iteration is slow or diverges. Collective.

    Parameters
    ----------
    step : callable
        Maps an array like ``u0`` to another. It is called on all ranks together, so it may
        communicate, and it may overwrite its argument.
    u0 : array
        This rank's part of the first guess: real or complex, of any shape, perhaps empty.
    comm : mpi4py communicator, optional
        The ranks that share u. By default this process holds all of it.
    tolerance : float
        On the norm of ``step(u) - u``, relative to that at ``u0``.
    variant : "guarded" or "paper"
    n_max : int, optional
        Iterations between additions to the basis.
    max_basis : int, optional
        The most columns that the basis may hold.

    Raises
    ------
    NotConverged
        Its ``result`` holds the last iterate.
    """
    space = Space(Communicator() if comm is None else Communicator.of(comm))
    given = {"tolerance": tolerance, "max_iterations": max_iterations, "variant": variant}
    with space.comm.together():
        options = validated(_Options, given | {"n_max": n_max, "max_basis": max_basis}, "rpm")
        if not callable(step):
            raise InputError(f"step must be a function from an array to an array, not {shown(step)}")
        try:
            start = np.array(u0, complex if np.iscomplexobj(u0) else float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"u0 must be an array of numbers, not {shown(u0)}") from None
    problem = _UserMap(step, start, space, options.tolerance)
    limits = Limits(options.tolerance, options.max_iterations)
    iteration = VARIANTS[options.variant](problem, problem.start, space, limits, options.n_max, options.max_basis)
    iteration.run(lambda: None)
    record = iteration.record
    result = FixedPointResult(
        u=problem.shaped(iteration.u),
        converged=record.converged,
        iterations=record.iterations,
        evaluations=record.evaluations,
        basis_size=record.basis_size,
        residual=record.errors[-1],
        history=np.array(record.errors),
    )
    if not record.converged:
        stopped = f"residual {result.residual:.2g} after {record.iterations} iterations"
        raise NotConverged(f"not converged: {stopped}: {record.status}", result)
    return result


class _UserMap:
    """The user's map on flat real vectors."""

    def __init__(self, step: Callable[[NDArray], ArrayLike], start: NDArray, space: Space, tolerance: float) -> None:
        self._step, self._like, self._space = step, start, space
        self.start = start.reshape(-1).view(float)
        self._size = self._norm(self.start)
        self._first = math.nan
        # A first guess that solves the problem leaves only rounding, which cannot be reduced.
        self._least_first = 4 * _EPSILON * self._size / tolerance

    def shaped(self, u: NDArray) -> NDArray:
        return u.view(self._like.dtype).reshape(self._like.shape)

    def step(self, u: NDArray) -> NDArray:
        # Trial steps may leave the map's domain; what is not finite is caught afterwards.
        with np.errstate(all="ignore"):
            image = self._step(self.shaped(u.copy()))
        with self._space.comm.together():
            if np.shape(image) != self._like.shape or image is None:
                raise InputError(
                    f"step returned shape {np.shape(image)}; it must return an array like u0, {self._like.shape}"
                )
            return np.array(image, self._like.dtype, order="C").reshape(-1).view(float)

    def error(self, u: NDArray, image: NDArray) -> float:
        norm, size = self._norm(image - u), self._norm(u)
        if math.isnan(self._first):
            self._first = max(norm, self._least_first, np.finfo(float).tiny)
        # Far from the start, u can swallow a residual that is still there.
        hidden = _EPSILON * size if size > 1e3 * self._size and _EPSILON * size > 1e-6 * self._first else 0.0
        return (norm + hidden) / self._first

    def weighted(self, change: NDArray) -> NDArray:
        return change

    def _norm(self, vector: NDArray) -> float:
        return math.sqrt(self._space.dot(vector, vector))
