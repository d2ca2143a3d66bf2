"""Solves a case and its variants, within a budget of work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell import footprint
from rpm_hpc.drivers.driver import Observer
from rpm_hpc.drivers.linear.tensor import TensorDriver
from rpm_hpc.errors import InputError, NotConverged
from rpm_hpc.loading.tasks import UnitLoads
from rpm_hpc.parallel import process_grid
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.report.layout import times
from rpm_hpc.studies.audit.ledger import Ledger, Solved
from rpm_hpc.studies.audit.moduli import Moduli
from rpm_hpc.studies.audit.specimen import Specimen
from rpm_hpc.studies.audit.subject import Subject
from rpm_hpc.studies.audit.work import START_UP, steps_taken, work_of
from rpm_hpc.summary.audit import Cost

#: A specimen, and the discretization to solve it on.
Trial = tuple[Specimen, str]

# The budget is so many of the case's own solves, and of its start-ups. The rest of ten runs is for the audit's own
# start-up and chart, and for solves that take longer than was forecast.
_SOLVES, _START_UPS = 8.0, 4.0
_OWN_START_UP = 2 * START_UP
_DEFAULT_TOLERANCE = Settings().tolerance
# The variants are solved until the solver's range on the weakest modulus is about this wide.
_MARGIN = 4e-3
_TIGHTEST, _LOOSEST = 1e-6, 1e-3
# The iterations that a load takes whatever its tolerance.
_LEAST_STEPS = 3.0
# No crop is narrower than this many of the image's voxels, and each edge is a multiple of so many of the grid's.
_LEAST_EDGE, _EDGE_STEP = 12, 4
_SHRINK = 0.9


class Bench:
    """Making it solves the case itself, and raises NotConverged if that fails. Every method is collective.

    Attributes
    ----------
    whole : the case's own specimen
    own : its solve
    element : the discretization for the variants: the case's, if that takes every boundary
    left : the work that is still to be spent
    """

    def __init__(
        self, subject: Subject, comm: Communicator, ledger: Ledger, observer: Observer, say: Callable[[str], None]
    ) -> None:
        self.subject, self.comm, self.whole = subject, comm, subject.specimen
        self._ledger, self._observer, self._say = ledger, observer, say
        self._earlier = set(ledger.solves)
        self._counted: dict[str, float] = {}
        self.own = self._solved("the case", self.whole, subject.settings)
        self.element = "hex8r" if self.own.discretization == "fourier" else self.own.discretization
        self._tolerance = min(max(_MARGIN / self.own.moduli.sensitivity, _TIGHTEST), _LOOSEST)
        # The steps that a load is forecast to take, by discretization.
        self._steps = {self.element: self._own_steps(self._tolerance)}
        run_steps = self._own_steps(_DEFAULT_TOLERANCE) * subject.effort / len(self.whole.loads)
        self._run = work_of(self.whole, self.own.discretization, run_steps)

    @property
    def value(self) -> NDArray:
        return self.own.moduli.value

    @property
    def left(self) -> float:
        return _SOLVES * self._run + _START_UPS * START_UP - sum(self._counted.values())

    @property
    def cost(self) -> Cost:
        runs = (_OWN_START_UP + sum(self._counted.values())) / (START_UP + self._run)
        return Cost(solves=len(self._counted), reused=len(self._earlier & set(self._counted)), runs=runs)

    def solve(self, specimen: Specimen, discretization: str | None = None) -> Solved:
        """Loosely, and by default on :attr:`element`.

        Raises NotConverged, or InputError if the solver refuses the variant.
        """
        discretization = discretization or self.element
        if self._is_own(specimen, discretization):
            return self.own
        given = self.subject.settings
        settings = Settings(
            discretization=discretization,
            tolerance=self._tolerance,
            max_iterations=given.max_iterations,
            threads=given.threads,
            # Another precision or step than the case's would have kernels of its own to compile.
            precision="single" if self.own.real == "float32" else "double",
            preconditioner="green" if self.own.preconditioner == "green" else "auto",
        )
        solved = self._solved(_name(specimen, discretization), specimen, settings)
        if math.prod(specimen.shape) >= math.prod(self.whole.shape) and specimen.boundary == self.whole.boundary:
            self._steps[discretization] = solved.steps
        return solved

    def forecast(self, trials: Iterable[Trial]) -> float:
        """The work of those that are still to be solved; infinite if one may not fit in memory."""
        fresh = {_name(*trial): trial for trial in trials if not self._is_own(*trial)}
        if not all(self._fits(specimen) for specimen, _ in fresh.values()):
            return math.inf
        return sum(
            work_of(specimen, discretization, self._steps.get(discretization, self._steps[self.element]))
            for name, (specimen, discretization) in fresh.items()
            if name not in self._counted
        )

    def affordable(self, trials: Callable[[Specimen], list[Trial]], allowance: float, mirrored: bool) -> Specimen:
        """The whole, or else the largest central crop whose ``trials`` and :meth:`to_whole` fit the ``allowance``.

        A crop's new faces may be ``mirrored`` where the case is periodic: that cuts no strut, and takes fewer loads.
        """
        for part in self._parts(mirrored):
            if self.forecast([*trials(part), (part, self.element)]) <= allowance:
                break
        return part

    def to_whole(self, part: Specimen) -> NDArray:
        """The factors that carry the moduli of a ``part`` over to the case; NaN where only the part carries nothing."""
        found = self.solve(part).moduli.value
        return np.divide(self.value, found, out=np.where(self.value > 0, np.nan, 1.0), where=found * self.value > 0)

    def _parts(self, mirrored: bool) -> Iterator[Specimen]:
        """The whole, and ever smaller crops. The longest edges shrink first."""
        whole, lengths = self.whole, self.whole.image.shape
        yield whole
        edge = float(max(whole.shape))
        while (edge := edge * _SHRINK) >= max(_LEAST_EDGE / whole.bin, _EDGE_STEP):
            kept = [min(length, int(edge // _EDGE_STEP) * _EDGE_STEP * whole.bin) for length in lengths]
            part = whole.cropped([((length - n) // 2, (length + n) // 2) for length, n in zip(lengths, kept)])
            faces = [
                "mirror" if mirrored and kind == "periodic" and n < length else kind
                for kind, n, length in zip(whole.boundary, kept, lengths)
            ]
            yield part.bounded(faces)

    def _fits(self, specimen: Specimen) -> bool:
        if math.prod(specimen.shape) <= math.prod(self.whole.shape):
            return True
        grid = process_grid.choose(specimen.shape, self.comm.size)
        return footprint.fits(self.comm, specimen.shape, grid, footprint.usual_bytes(specimen.physics))

    def _is_own(self, specimen: Specimen, discretization: str) -> bool:
        return not specimen.changes and discretization == self.own.discretization

    def _own_steps(self, tolerance: float) -> float:
        """Those that the case's loads would have taken to another ``tolerance``."""
        share = math.log(tolerance) / math.log(self.subject.settings.tolerance)
        return _LEAST_STEPS + max(self.own.steps - _LEAST_STEPS, 0.0) * share

    def _solved(self, name: str, specimen: Specimen, settings: Settings) -> Solved:
        if name not in self._ledger.solves:
            self._say(f"solving {name} ({times(specimen.shape)})")
            self._ledger.add(name, self._solve_afresh(name, specimen, settings))
        solved = self._ledger.solves[name]
        self._counted[name] = work_of(specimen, solved.discretization, solved.steps)
        return solved

    def _solve_afresh(self, name: str, specimen: Specimen, settings: Settings) -> Solved:
        layout = self.subject.settings.decomposition or "auto"
        # A process grid that suits the case may not fit a variant.
        layout = layout if isinstance(layout, str) or not specimen.changes else "auto"
        try:
            cell = specimen.cell(self.comm, layout)
        except InputError:
            if not specimen.changes:
                raise
            solid, inside = specimen.contents(self.comm)
            if solid:
                raise
            nothing = self.value * 0
            return Solved(
                Moduli(nothing, nothing, nothing),
                steps=0.0,
                share=float(inside),
                definite=False,
                discretization=self.element,
                real="",
                preconditioner="",
            )
        driver = TensorDriver(Problem(cell, settings, UnitLoads(specimen.loads)))
        driver.run(self._observer)
        effective, choice, steps = driver.effective, driver.problem.choice, steps_taken(driver)
        if not effective.converged:
            self._counted[name] = work_of(specimen, choice.discretization, steps)
            raise NotConverged(f"{name}: {driver.shortfall()}")
        return Solved(
            moduli=Moduli.of(effective),
            steps=steps,
            share=cell.sample_share,
            definite=cell.definite,
            discretization=choice.discretization,
            real=choice.real,
            preconditioner=choice.preconditioner,
        )


def _name(specimen: Specimen, discretization: str) -> str:
    return ", ".join([*specimen.changes, discretization])
