"""What every equation offers to the drivers."""

from abc import abstractmethod
from typing import Protocol

from rpm_hpc.fields.fields import Fields
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.solvers.residual import Residual


class Equation(Residual, Protocol):
    """The equilibrium of a cell. Every method is collective.

    A driver begins a load, hands the equation to a solver, and then commits the result or rolls it back. The solver
    sees only ``residual``, ``precondition`` and ``move``. Vectors are those of :mod:`rpm_hpc.operators.system`.
    """

    @abstractmethod
    def begin(self, load: Load, clock: Clock) -> None:
        """Set the ``load`` that is to be met at the end of the increment that ``clock`` describes."""

    @abstractmethod
    def commit(self) -> None:
        """Accept the unknown as the solution. The latest residual must have been computed for it."""

    @abstractmethod
    def rollback(self) -> None:
        """Undo every move since :meth:`begin`."""

    @abstractmethod
    def fields(self) -> Fields:
        """The fields of the solution that was last committed, until the next :meth:`begin`."""
