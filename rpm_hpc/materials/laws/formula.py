"""A law as a function of flat lists of numbers, which is how kernels see it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.control import fingerprint
from rpm_hpc.materials.laws.law import Clock, Law


class Formula:
    """From the strain, the old state and the constants, to the stress and the new state.

    Attributes
    ----------
    components, states, constants : how many numbers each has
    """

    def __init__(self, law: Law) -> None:
        self._law = law
        self._by_row = law.by_row
        shapes = {name: np.shape(value) for name, value in law.constants(Clock()).items()}
        self._shapes = {name: shape[:-1] for name, shape in shapes.items()} if self._by_row else shapes
        self.components, self.states = law.kinematics.size, len(law.initial())
        self.constants = self.table(Clock()).shape[1]

    def table(self, clock: Clock) -> NDArray:
        """The constants during an increment, [row, constant]. One row stands for all."""
        values = [np.asarray(value, float) for value in self._law.constants(clock).values()]
        return np.concatenate([value.reshape(-1, value.shape[-1] if self._by_row else 1) for value in values]).T

    def __call__(self, numbers: Sequence[Any]) -> list[Any]:
        law, rest = self._law, iter(numbers)
        strain = _take(rest, (self.components,))
        old = {name: _take(rest, (part.size,) if part.components else ()) for name, part in law.state.items()}
        given = {name: _take(rest, shape) for name, shape in self._shapes.items()}
        stress, new = law.update(strain, old, given)
        return [*stress, *(number for name in law.state for number in np.ravel(np.array(new[name], object)))]

    def fingerprint(self) -> str:
        """Names the compiled law. Raises what the law raises."""
        return fingerprint(self, self.components + self.states + self.constants)


def _take(numbers: Iterator[Any], shape: tuple[int, ...]) -> Any:
    if not shape:
        return next(numbers)
    return np.array([next(numbers) for _ in range(np.prod(shape))]).reshape(shape)
