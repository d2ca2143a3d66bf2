"""Newton's method for the local equations of a law, on traced numbers and on floats."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.branches import active_lanes, all_branches
from rpm_hpc.compiled.derivatives import Linearisation
from rpm_hpc.compiled.evaluation import Evaluation
from rpm_hpc.compiled.linalg import solve
from rpm_hpc.compiled.real import Condition, Real, as_traced, is_traced, mask_of, maximum, real_of, select, where
from rpm_hpc.compiled.rewriting import traceable
from rpm_hpc.compiled.trace import CURRENT, Trace, Vector

_MOST_FULL_STEPS = 60
_MOST_EVALUATIONS = 200
# Newton's method doubles the digits at each step, so one this small, relative to the root, is the last that counts.
_LAST_STEP = {"single": 2e-5, "double": 1e-10}
# Armijo's rule: the share of the predicted decrease that a step must achieve.
_DECREASE = 1e-4
# At a kink no step may decrease the residual. One cut to this fraction is taken, unless it doubles the residual.
_KINK_FRACTION = 1e-3


def derivative(function: Callable[[Any], Any], x: Any) -> Any:
    """The exact derivative of ``function`` at ``x``, with the axes of its value and then those of ``x``.

    Either may be a number or an array. The function may itself call :func:`derivative` or :func:`newton`.
    """
    trace = CURRENT.get()
    if trace is None:
        return _on_floats(derivative, function, x)
    return as_traced(Linearisation(trace, traceable(function), x).jacobian())


def newton(equation: Callable[[Any], Any], start: Any) -> Any:
    """The root of an equation in one unknown or a vector of them; NaN where none is found, which cuts the increment.

    ``equation(x)`` returns the residual, which is then differentiated, or the residual and its derivative. Steps are
    shortened until the residual falls. With one unknown and a given derivative, full steps are tried first.
    """
    trace, shape = CURRENT.get(), np.shape(start)
    if not shape and not is_traced(start) and (root := _full_steps_on_floats(equation, start, trace)) is not None:
        return root
    if trace is None:
        return _on_floats(newton, equation, start)
    # A built-in law with its own derivative needs no rewriting, which would slow every start.
    system = _System(trace, equation if trace.merging is None else traceable(equation), shape)
    first = np.array([real_of(trace, entry) for entry in np.asarray(start, object).flat])
    probe, active = system.at(first), active_lanes(trace)

    def find() -> NDArray:
        if shape or not system.has_derivative:
            return _line_search(system, first, active)
        root, is_lost = _full_steps(system, first[0])
        return where(is_lost, _line_search(system, first, active & is_lost), [root])

    # Another way through the law may come by here again, and then shares the loop.
    key = ("newton", id(mask_of(trace, active)), *(id(entry.value) for entry in (*first, *probe.value)))
    root = trace.once(key, find)
    # Whatever the equation stores outside itself is now that of the root.
    system.at(root)
    # The loop's result has no derivative. Each step from it, though zero, makes one more order of derivatives right.
    for _ in range(trace.order):
        step = solve(*system.linear(system.at(root)))
        root = root - np.asarray(where(np.isfinite(abs(step).sum()), step, 0.0))
    return as_traced(np.array(root).reshape(shape))


def _on_floats(method: Callable[..., Any], function: Callable[[Any], Any], x: Any) -> Any:
    trace, results = Evaluation(), []

    def run() -> list[Any]:
        results.append(np.asarray(method(traceable(function), x), object))
        return []

    all_branches(trace, run)
    values = np.array([real_of(trace, entry).value for entry in results[0].flat], float).reshape(results[0].shape)
    return values if values.ndim else float(values)


class _System:
    """An equation as a function of a flat array, whichever form it has."""

    def __init__(self, trace: Trace, equation: Callable[[Any], Any], shape: tuple[int, ...]) -> None:
        self.trace, self._equation, self._shape, self._size = trace, equation, shape, math.prod(shape)
        self.has_derivative = False

    def at(self, x: NDArray) -> Linearisation:
        """The value is the residual, followed by any derivative that the equation gives."""
        return Linearisation(self.trace, self.evaluate, x)

    def evaluate(self, x: NDArray) -> NDArray:
        result, size = self._equation(as_traced(x.reshape(self._shape))), self._size
        is_pair = isinstance(result, tuple | list) and len(result) == 2
        # For two unknowns, two numbers are the residual.
        self.has_derivative = is_pair and [np.size(part) for part in result] == [size, size * size]
        parts = [
            np.asarray(part, object).ravel() for part in (result if isinstance(result, tuple | list) else [result])
        ]
        flat = np.concatenate(parts)
        if len(flat) != size and not self.has_derivative:
            raise TypeError(
                f"newton's start has {size} unknowns, but its equation returns {len(flat)} numbers; return one "
                "residual for each unknown, or the residuals and their square matrix of derivatives"
            )
        return flat

    def linear(self, point: Linearisation) -> tuple[NDArray, NDArray]:
        """The Jacobian and the residual."""
        residual, given = np.split(point.value, [self._size])
        return given.reshape(self._size, self._size) if self.has_derivative else point.jacobian(), residual


def _full_steps_on_floats(equation: Callable[[Any], Any], start: Any, trace: Trace | None) -> float | None:
    """The root, if the equation gives a plain residual and slope, and full steps find it."""
    root = np.float64(start)
    for _ in range(_MOST_FULL_STEPS):
        with np.errstate(all="ignore"):
            result = equation(root) if trace is None or trace.merging is None else traceable(equation)(root)
            if not isinstance(result, tuple | list) or len(result) != 2 or is_traced(result):
                return None
            step = np.float64(result[0]) / result[1]
            root = root - step
        if not abs(step) > _LAST_STEP["double"] * abs(root):
            return float(root) if np.isfinite(root) else None
    return None


def _full_steps(system: _System, start: Real) -> tuple[Real, Condition]:
    """The root of one unknown, and the condition that the steps have set out and found none."""
    trace = system.trace

    def iterate(variables: list[Vector]) -> list[Vector]:
        has_moved, root = Condition(trace, variables[1]), Real(trace, variables[2])
        residual, slope = all_branches(trace, lambda: list(system.evaluate(np.array([root]))))
        step = residual / slope
        better = root - step
        moving = abs(step) > _LAST_STEP["single" if trace.single else "double"] * abs(better)
        return [moving.mask, (has_moved | moving).mask, better.value]

    first = [mask_of(trace, True), mask_of(trace, False), start.value]
    moving, has_moved, root = trace.loop(first, iterate, _MOST_FULL_STEPS)
    root = select(Condition(trace, moving), math.nan, Real(trace, root))
    return root, Condition(trace, has_moved) & ~np.isfinite(root)


def _line_search(system: _System, start: NDArray, wanted: Any) -> NDArray:
    """Newton's method with backtracking, in the lanes that are ``wanted``. Each pass evaluates the equation once.

    A pass tries ``x = base - fraction * step``. If the residual has fallen enough, x is the next base; otherwise the
    fraction is cut. Each residual is weighted by its row of the Jacobian, so that its unit does not matter.
    ``whole`` is the weighted residual at the base, and ``norm`` the part of it that rounding cannot explain.
    """
    trace, size = system.trace, len(start)
    eps, last_step = float(trace.limits.eps), _LAST_STEP["single" if trace.single else "double"]

    def packed(going: Any, *parts: Any) -> list[Vector]:
        return [mask_of(trace, going), *(real_of(trace, number).value for part in parts for number in part)]

    def unpacked(variables: list[Vector]) -> list[NDArray]:
        return np.split(np.array([Real(trace, value) for value in variables[1:]]), size * np.arange(1, 5))

    def iterate(variables: list[Vector]) -> list[Vector]:
        going, (root, base, step, weights, (norm, whole, fraction)) = (
            Condition(trace, variables[0]),
            unpacked(variables),
        )
        x = base - fraction * step
        point = system.at(x)
        jacobian, residual = system.linear(point)
        new_step, rows = np.asarray(solve(jacobian, residual)), abs(jacobian).sum(axis=1)

        # A residual within its own rounding error is zero, however near to zero the root is. The second term is what
        # the linear solver's rounding leaves in an unknown whose root is exactly zero.
        longest = functools.reduce(maximum, abs(new_step), 0.0)
        noise = 2 * eps * point.rounding()[:size] + 16 * eps * select(np.isfinite(longest), longest, 0.0) * rows
        excess = [maximum(abs(r) - select(np.isfinite(e), e, 0.0), 0.0) for r, e in zip(residual, noise)]
        is_short = [abs(d) <= last_step * abs(y) + eps**1.5 * abs(s) for d, y, s in zip(new_step, x, start)]
        # The bound may be far too high, so the steps go on while they still gain.
        can_step = np.isfinite(abs(new_step).sum())
        gains = can_step & (weights @ abs(residual) < whole / 2) & (abs(residual).sum() > 0)
        converged = ((sum(excess) == 0) & ~gains) | functools.reduce(np.logical_and, is_short, np.isfinite(rows.sum()))
        root = where(going & converged, where(is_short, x - new_step, x), root)

        merit = weights @ excess
        at_kink = (fraction < _KINK_FRACTION) & (merit < 2 * norm)
        accepted = ((merit <= (1 - _DECREASE * fraction) * norm) | at_kink) & can_step
        new_weights = np.array([1 / real_of(trace, row) for row in rows])
        forward = [*x, *new_step, *new_weights, new_weights @ excess, new_weights @ abs(residual), 1.0]
        back = [*base, *step, *weights, norm, whole, fraction * select(merit < 10 * norm, 0.5, 0.1)]
        # Before the first base there is nothing to go back to.
        return packed(going & ~converged & (accepted | np.isfinite(norm)), root, where(accepted, forward, back))

    zeros = np.zeros(size)
    first = packed(wanted, zeros + math.nan, start, zeros, zeros, [math.inf, math.inf, 1.0])
    return unpacked(trace.loop(first, iterate, _MOST_EVALUATIONS))[0]
