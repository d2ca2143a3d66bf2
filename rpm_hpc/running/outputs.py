"""Which increments of a path get their fields written, and when its result is written anew as it grows."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rpm_hpc.case.case import Case
from rpm_hpc.drivers.driver import Status
from rpm_hpc.results.writer import ResultWriter

if TYPE_CHECKING:
    from rpm_hpc.drivers.path.driver import PathDriver

# Between outputs the curve is written after so many seconds.
_CURVE_SECONDS = 10.0
# Writing it takes no more than this share of the time.
_CURVE_SHARE = 0.02


class Outputs:
    """What is written while a task runs. For loads that is nothing. Every method is collective."""

    def after(self, status: Status) -> None:
        """Write what is due after a load or an increment."""

    def so_far(self) -> dict[str, Any]:
        """What a checkpoint is to hold of the outputs."""
        return {}

    def take_up(self, data: dict[str, Any]) -> None:
        """Go on from the ``data`` of a checkpoint."""


class IncrementOutputs(Outputs):
    """``write_result`` writes the result so far, and ``note`` tells the user something."""

    def __init__(
        self,
        case: Case,
        driver: PathDriver,
        writer: ResultWriter,
        write_result: Callable[[], None],
        note: Callable[[str], None],
    ) -> None:
        self._output, self._has_fields, self._driver, self._writer = case.output, bool(case.fields), driver, writer
        self._write_result, self._note = write_result, note
        self._curve_due = time.monotonic() + _CURVE_SECONDS

    def after(self, status: Status) -> None:
        driver, number = self._driver, status.number
        goes_on = status.converged and driver.cursor.segment < len(driver.segments)
        wanted = self._output.wants_fields(number, status.ends_step) or not status.converged
        if status.converged and not goes_on and self._output.last_named > number:
            self._note(f"output.increments goes beyond the last increment, {number}, whose fields stand in")
            wanted = True
        if written := wanted and self._has_fields:
            self._write_last()
        if goes_on and (written or driver.problem.cell.comm.max(time.monotonic() >= self._curve_due)):
            start = time.monotonic()
            self._write_result()
            self._curve_due = start + max(_CURVE_SECONDS, (time.monotonic() - start) / _CURVE_SHARE)

    def so_far(self) -> dict[str, Any]:
        return {"outputs": self._writer.outputs}

    def take_up(self, data: dict[str, Any]) -> None:
        """An output that is gone, or lacks a field, can be written again only where the path still stands."""
        driver, writer, last = self._driver, self._writer, len(self._driver.increments)
        lost = writer.take_up({number: file for number, file in data["outputs"].items() if int(number) <= last})
        at_its_end = driver.cursor.step_size is None and not driver.equation.trying
        if self._has_fields and at_its_end and str(last) in lost + writer.incomplete():
            self._write_last()
        if lost := [number for number in lost if number not in writer.outputs]:
            self._note(f"the fields of increment {', '.join(lost)} are no longer there")
        if incomplete := writer.incomplete():
            self._note(f"increment {', '.join(incomplete)} has only the fields that the earlier run asked for")

    def _write_last(self) -> None:
        increments = self._driver.increments
        self._writer.write_increment(len(increments), increments[-1].time, self._driver.equation.fields())
