"""Load paths from Python: all steps at once, or one increment at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell, require_cell
from rpm_hpc.drivers.linear.loads import Components
from rpm_hpc.drivers.path.driver import PathDriver
from rpm_hpc.drivers.path.state import PathState
from rpm_hpc.drivers.path.stepper import Stepper
from rpm_hpc.drivers.path.tangent import tangent
from rpm_hpc.errors import InputError, NotConverged
from rpm_hpc.fields.arrays import field_array
from rpm_hpc.fields.path_fields import chosen_fields
from rpm_hpc.loading.steps import Segment, check_temperature, legs_of, step_legs
from rpm_hpc.problem.settings import Settings
from rpm_hpc.summary.plain import plain
from rpm_hpc.validation import validated


def follow(cell: Cell, steps: Sequence[Mapping[str, Any]], **settings: Any) -> LoadPath:
    """Take ``cell`` through ``steps``, each with the keys of a case file's ``[[step]]``. Collective.

    ``settings`` are the keys of ``[solver]``.

    Raises
    ------
    NotConverged
        Its ``result`` is the path, with every finished increment.
    """
    require_cell(cell)
    with cell.comm.together():
        legs = legs_of(steps, cell.physics, cell.boundary)
        check_temperature(legs, cell.phases)
    path = LoadPath(cell, **settings)
    path._follow(legs)
    return path


class LoadPath:
    """A cell with its laws' state, at first untouched. Every method is collective. On one process it can be pickled.

    Attributes
    ----------
    increments : list of dict
        The entries of a summary's ``increments``.
    strain, stress : array [increment, component]
        The curve: the mean tensor components of the increments that converged, in the order of ``components``.
        Along a free axis the strain is the solid's mean, or NaN if the sample has pores.
    time : array [increment]
    offset_yield : dict or None
    converged : bool
    """

    def __init__(self, cell: Cell, **settings: Any) -> None:
        require_cell(cell)
        with cell.comm.together():
            checked = validated(Settings, settings, "solver")
            if not cell.physics.elastic:
                raise InputError("paths are for elasticity; conduction is linear, so use solve")
        self._set_up(cell, checked)

    def _set_up(self, cell: Cell, settings: Settings) -> None:
        self._settings = settings
        self._stepper = Stepper(cell, settings)
        self._driver = PathDriver(self._stepper)
        self.cell, self.components = self._stepper.cell, cell.physics.components
        self._legs: list[Segment] = []
        self._before: PathState | None = None

    @property
    def increments(self) -> list[dict[str, Any]]:
        return plain(self._driver.increments)

    @property
    def converged(self) -> bool:
        return self._driver.converged

    @property
    def offset_yield(self) -> dict[str, Any] | None:
        return plain(self._driver.offset_yield)

    @property
    def time(self) -> NDArray:
        return np.array([increment.time for increment in self._driver.increments if increment.converged])

    @property
    def strain(self) -> NDArray:
        return self._curve("strain")

    @property
    def stress(self) -> NDArray:
        return self._curve("stress")

    def advance(
        self,
        strain: Components = None,
        stress: Components = None,
        *,
        time: float = 1.0,
        temperature_change: float | None = None,
    ) -> dict[str, Any]:
        """One increment of duration ``time``, to these totals. Returns its entry of :attr:`increments`.

        Raises
        ------
        NotConverged
            The path is then as it was before the call, and ``result`` is the entry of the failed increment.
        """
        keys = {"strain": strain, "stress": stress, "time": time, "temperature_change": temperature_change}
        driver, cell = self._driver, self.cell
        temperature = self._stepper.position.load.temperature_change
        with cell.comm.together():
            if not self.converged:
                raise InputError("this path has ended at an increment that did not converge; start another")
            legs = step_legs(keys | {"increments": 1}, driver.cursor.step + 1, cell.physics, cell.boundary, temperature)
            check_temperature(legs, cell.phases)
        self._before = None  # its memory is needed for the next
        self._before = PathState.of(driver)
        try:
            self._legs += legs
            driver.follow(self._legs)
            if not driver.converged:
                raise NotConverged(driver.shortfall(), plain(driver.increments[-1]))
        except BaseException:
            self.undo()
            raise
        return plain(driver.increments[-1])

    def undo(self) -> None:
        """Take back the last :meth:`advance`, as a macroscopic code does between its own iterations."""
        if self._before is None:
            raise InputError("only the last advance can be undone, and only once")
        self._before.restore(self._driver)
        del self._legs[self._driver.cursor.leg :]
        self._before = None

    def tangent(self) -> NDArray:
        """The last increment's d stress / d strain at its end, in Voigt's form. It changes nothing.

        Components that involve a free axis have zeros. Those that a mirror flips have NaN.
        """
        return self.cell.physics.to_voigt(tangent(self._stepper))

    def field(self, name: str, gather: bool = False, *, component: str | None = None) -> NDArray:
        """This rank's block of a field, or with ``gather`` all of it, as [x, y(, z)(, component)].

        The fields are strain, stress, displacement, fluctuation, von_mises, pressure and the laws' state variables.
        With a ``component``, such as "xy" or "x", only that is returned, as [x, y(, z)].
        """
        fields = self._stepper.fields()
        names = chosen_fields(self.cell.physics, fields.laws, [name], "field")
        if len(names) != 1:
            raise InputError(f"field: name one of {', '.join(fields.catalogue)}")
        components = fields.catalogue[names[0]]
        return field_array(
            self.cell.grid, fields.pieces(names), names[0], components, component=component, gather=gather
        )

    def __getstate__(self) -> dict[str, Any]:
        """The operators hold plans and machine code, so a copy builds them anew."""
        return {
            "cell": self.cell,
            "settings": self._settings,
            "legs": self._legs,
            "state": PathState.of(self._driver),
            "before": self._before,
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        self._set_up(pickled["cell"], pickled["settings"])
        pickled["state"].restore(self._driver)
        self._legs, self._before = list(pickled["legs"]), pickled["before"]

    def __repr__(self) -> str:
        ending = "" if self.converged else ", then one that did not converge"
        return f"<LoadPath of {len(self.time)} increments to time {self._stepper.position.time:g}{ending}>"

    def _follow(self, legs: list[Segment]) -> None:
        self._legs = legs
        self._driver.follow(legs, elastic_line=True)
        if not self.converged:
            raise NotConverged(self._driver.shortfall(), self)

    def _curve(self, word: str) -> NDArray:
        rows = [list(getattr(increment, word).values()) for increment in self._driver.increments if increment.converged]
        return np.array(rows, float).reshape(len(rows), len(self.components))
