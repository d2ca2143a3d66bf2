"""A run's progress on standard error: bars on a terminal, plain lines in a log."""

import dataclasses
import datetime
import math
import sys
import time
from typing import Any

from rpm_hpc.problem.problem import Problem
from rpm_hpc.running.supervisor import PathProgress, Progress
from rpm_hpc.solvers.record import Record

# A log gets a line after this many seconds at first, and more rarely as the run goes on.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0
# So many of a path's increments get a line each, however quick they are.
_EVERY_INCREMENT = 100


def display(style: str) -> Progress:
    """``style`` is "auto", "live", "plain" or "none"."""
    if style == "none":
        return Progress()
    return _Bars() if style == "live" or (style == "auto" and sys.stderr.isatty()) else _Lines()


class _Lines(Progress):
    def start(self, problem: Problem) -> None:
        cell, count = problem.cell, len(problem.loads)
        # Between mirrors a load is solved in up to four parts, each with its own index.
        self._load_numbers = [part.number for part in problem.parts]
        self._started = self._last = time.monotonic()
        self._measure = "error" if problem.tensor or problem.settings.criterion == "paper" else "residual"
        task = _counted(count, "load") if count else "a load path"
        self._say(
            f"{' x '.join(map(str, cell.shape))} voxels, {task}, {problem.settings.method} on "
            f"{problem.choice.discretization}, {_counted(cell.comm.size, 'rank')}"
        )

    def update(self, load: int, record: Record) -> None:
        if record.status or record.iterations == 1 or self._line_is_due():
            self._say_with_time(f"load {self._load_numbers[load]}: {self._state(record)}")

    def on_path(self, state: PathProgress) -> None:
        notable = state.ended and (state.increment <= _EVERY_INCREMENT or state.share == 1 or state.ended.cuts)
        if notable or self._line_is_due():
            self._say_with_time(_path_state(state))

    def note(self, message: str) -> None:
        self._say(f"note: {message}")

    def _line_is_due(self) -> bool:
        now = time.monotonic()
        return now - self._last > min(_FIRST_PAUSE + (now - self._started) / 20, _LONGEST_PAUSE)

    def _say_with_time(self, line: str) -> None:
        self._last = time.monotonic()
        self._say(f"[{self._last - self._started:7.1f} s] {line}")

    def _state(self, record: Record) -> str:
        ending = record.status and (", converged" if record.converged else ", stopped short")
        return f"iteration {record.iterations}, {self._measure} {record.errors[-1]:.1e}{ending}"

    def _say(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)


class _Bars(_Lines):
    """Each bar fills with the digits gained toward the tolerance."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        columns: list[Any] = [
            "{task.description}",
            progress.BarColumn(24),
            progress.TimeElapsedColumn(),
            "{task.fields[state]}",
        ]
        self._bars = progress.Progress(
            *columns, console=Console(stderr=True, force_terminal=True), refresh_per_second=4
        )
        self._tasks: dict[int, progress.TaskID] = {}

    def start(self, problem: Problem) -> None:
        super().start(problem)
        self._digits = -math.log10(problem.settings.tolerance)
        self._bars.start()
        self._add(0, None if problem.loads else "path")

    def update(self, load: int, record: Record) -> None:
        error = record.errors[-1]
        gained = 0.0
        if record.converged:
            gained = 1.0
        elif 0 < error < 1:
            gained = min(-math.log10(error) / self._digits, 0.99)
        self._bars.update(self._add(load), completed=gained, state=self._state(record))

    def on_path(self, state: PathProgress) -> None:
        brief = dataclasses.replace(state, residual=None, ended=None)  # to fit on one line
        self._bars.update(self._add(0), completed=state.share, state=_path_state(brief))

    def close(self) -> None:
        if self._tasks:
            self._bars.stop()

    def _add(self, load: int, label: str | None = None) -> Any:
        if load not in self._tasks:
            self._tasks[load] = self._bars.add_task(
                label or f"load {self._load_numbers[load]}", total=1.0, state="starting (the first run compiles)"
            )
        return self._tasks[load]

    def _say(self, line: str) -> None:
        self._bars.console.print(line, markup=False, highlight=False)


def _counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count} {thing}s"


def _path_state(state: PathProgress) -> str:
    words = f"step {state.step}, increment {state.increment}{f' of {state.total}' if state.total else ''}"
    words += f": iteration {state.iterations}"
    if state.residual is not None:
        words += f", residual {state.residual:.1e}"
    if state.ended:
        words += ", converged" if state.ended.converged else ", stopped short"
        words += f" after {state.ended.cuts} cuts" if state.ended.cuts else ""
    if state.seconds_left is not None and state.share < 1:
        words += f"; about {datetime.timedelta(seconds=math.ceil(state.seconds_left))} left"
    return words
