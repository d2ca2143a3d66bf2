"""What a run tells whoever is watching it."""

from rpm_hpc.drivers.driver import Status
from rpm_hpc.problem.problem import Problem


class Progress:
    """This one shows nothing. Its methods are called on every rank."""

    def start(self, problem: Problem) -> None:
        """Called before the first iteration."""

    def update(self, status: Status) -> None:
        """Called after each iteration, and when a load or an increment has ended."""

    def note(self, message: str) -> None:
        """Tell the user something that they should know."""

    def close(self) -> None:
        """Called after the run, however it ended."""
