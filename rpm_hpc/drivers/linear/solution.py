"""The solution of one load."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.driver import Saved, Snapshot
from rpm_hpc.drivers.linear.load_summary import summarize_load
from rpm_hpc.drivers.linear.origin import Origin, PackedState
from rpm_hpc.fields.arrays import field_array
from rpm_hpc.fields.catalogue import catalogue, field_name
from rpm_hpc.fields.solution_fields import Fields, State
from rpm_hpc.fields.statistics import moments_by_phase
from rpm_hpc.loading.loads import Load
from rpm_hpc.operators.operators import HEAD
from rpm_hpc.problem.problem import ScaledLoad
from rpm_hpc.solvers.record import Record
from rpm_hpc.summary.digits import without_noise
from rpm_hpc.summary.load import LoadSummary
from rpm_hpc.summary.plain import plain

if TYPE_CHECKING:
    from rpm_hpc.drivers.linear.solution_plots import SolutionPlots


class Solution:
    """Means, convergence and fields under one load. That of a cell on one process can be pickled.

    Attributes
    ----------
    mean_strain, mean_stress : dict
        Every tensor component by name. For conduction, ``mean_gradient`` and ``mean_flux``.
        Along a free axis the strain is the solid's mean, or NaN if the sample has pores.
    converged : bool
    iterations, evaluations, basis_size : int
    history : array
        The stopping measure at the start and after each iteration; ``residual`` is the last.
    """

    def __init__(
        self, cell: Cell, load: Load, record: Record, states: Sequence[State], origins: Sequence[Origin]
    ) -> None:
        """``states`` and ``origins`` are those of the load's parts in each class of symmetry. Collective."""
        self.cell = cell
        self.load = load
        self.record = record
        self.states = states
        self._packed = [PackedState.of(state, origin) for state, origin in zip(states, origins, strict=True)]
        #: For the loads of an effective tensor: this load's energy products with those up to it.
        self.products: list[float] = []
        stress = np.sum([state.mean_stress * state.units.stress for state in states], axis=0)
        self.mean_strain = self.mean_gradient = cell.physics.named(self._mean_strain())
        self.mean_stress = self.mean_flux = cell.physics.named(stress)
        self.converged = record.converged
        self.history = np.array(record.errors)
        self.iterations = record.iterations
        self.evaluations = record.evaluations
        self.basis_size = record.basis_size
        self.residual = record.errors[-1]

    @classmethod
    def superposed(cls, load: Load, parts: Sequence[Solution]) -> Solution:
        """The solution of ``load``, from those of its parts. Its residual is the largest of theirs. Collective."""
        if len(parts) == 1:
            parts[0].load = load
            return parts[0]
        record = functools.reduce(Record.followed_by, [part.record for part in parts])
        origins = [packed.origin for part in parts for packed in part._packed]
        solution = cls(parts[0].cell, load, record, [part.state for part in parts], origins)
        solution.residual = float(np.max([part.residual for part in parts]))
        return solution

    @functools.cached_property
    def states(self) -> Sequence[State]:
        """A copy from another process builds its operators only when they are needed."""
        return [packed.unpacked() for packed in self._packed]

    @functools.cached_property
    def fields(self) -> Fields:
        return Fields(self.cell.voxels, self.states, self.load.temperature_change)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("states", "fields")}

    @property
    def state(self) -> State:
        """Of a load that has one part."""
        (state,) = self.states
        return state

    def field(self, name: str, gather: bool = False, *, component: str | None = None) -> NDArray:
        """This rank's block of a field, or with ``gather`` all of it, as [x, y(, z)(, component)]. Collective.

        The fields are strain, stress, displacement, fluctuation, energy, von_mises and pressure; for
        conduction gradient, flux, potential, fluctuation and energy. With a ``component``, such as "xy" or "x",
        only that is returned, as [x, y(, z)].
        """
        name = field_name(self.cell.physics, name)
        components = catalogue(self.cell.physics)[name]
        pieces = self.fields.pieces([name])
        return field_array(self.cell.grid, pieces, name, components, component=component, gather=gather)

    @property
    def plot(self) -> SolutionPlots:
        """Figures as a result's, such as ``solution.plot.field("stress")``. Collective."""
        from rpm_hpc.drivers.linear.solution_plots import SolutionPlots  # matplotlib is slow to load

        return SolutionPlots(self.cell, self.fields, self.typed_summary, self.history)

    def statistics(self) -> list[dict[str, Any]]:
        """For each phase, the mean, std, min and max of the strain, stress and von Mises stress. Collective."""
        return plain(moments_by_phase(self.fields, len(self.cell.phases)))

    def summary(self) -> dict[str, Any]:
        """This load's entry in a summary, as plain data; its means are None if the run blew up. Collective."""
        return plain(self.typed_summary(), self.cell.physics.name)

    def typed_summary(self) -> LoadSummary:
        """:meth:`summary` as typed values. Collective."""
        return summarize_load(
            load=self.load,
            record=self.record,
            residual=self.residual,
            strain=self.mean_strain,
            stress=self.mean_stress,
            fields=self.fields,
            phases=len(self.cell.phases),
        )

    def snapshot(self) -> Snapshot:
        state, physics = self.state, self.cell.physics
        kept = {
            "nodal": state.nodal,
            "real": state.values.dtype.name,
            "products": self.products,
            "means": [state.mean_strain.tolist(), state.mean_stress.tolist()],
            "residual": self.residual,
        }
        data = {"record": dataclasses.asdict(self.record), "solution": kept}
        if state.nodal:
            return Snapshot(data, [state.values], head=HEAD, components=physics.unknowns)
        return Snapshot(data, [state.values], head=0, components=physics.size)

    @classmethod
    def restored(cls, cell: Cell, scaled: ScaledLoad, origin: Origin, saved: Saved) -> Solution:
        """From a :meth:`snapshot`. Collective."""
        kept = saved.data["solution"]
        length = scaled.system.operators.length if kept["nodal"] else cell.physics.size * cell.rows.size
        values = np.zeros(length, kept["real"])
        saved.read(0, values)
        strain, stress = np.array(kept["means"])
        state = State(scaled.system, scaled.units, values, nodal=kept["nodal"], mean_strain=strain, mean_stress=stress)
        solution = cls(cell, scaled.load, Record(**saved.data["record"]), [state], [origin])
        solution.products = kept["products"]
        solution.residual = kept["residual"]
        return solution

    def _mean_strain(self) -> NDArray:
        cell, load = self.cell, self.load
        strain = np.sum([state.mean_strain * state.units.strain for state in self.states], axis=0)
        if self.states[0].nodal:  # the given components are then met exactly, so they are given back unrounded
            strain = np.where(load.stress_controlled, strain, load.strain)
        unloaded = cell.boundary.unloaded(cell.physics)
        if not unloaded.any():
            return strain
        if not cell.firm:
            return np.where(unloaded, np.nan, strain)
        with np.errstate(all="ignore"):
            return np.where(unloaded, self.fields.solid_strain(), strain)

    def __repr__(self) -> str:
        words = self.cell.physics.words
        lines = [f"Solution for {self.load.described(self.cell.physics)}: {self.record.status}"]
        lines += [f"  {self.iterations} iterations, residual {self.residual:.2g}"]
        strain, stress = (np.array(list(means.values())) for means in (self.mean_strain, self.mean_stress))
        if self.converged:  # what was prescribed is then met, and the rest of it is noise
            stress = np.where(self.load.stress_controlled & (self.load.stress == 0), 0.0, stress)
        for word, means in ((words["strain"], strain), (words["stress"], stress)):
            shown = zip(self.cell.physics.components, without_noise(means, self.residual if self.converged else 0.0))
            lines += [f"  mean {word}: " + ", ".join(f"{name} {value:.6g}" for name, value in shown)]
        return "\n".join(lines)
