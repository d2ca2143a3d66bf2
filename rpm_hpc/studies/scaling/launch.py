"""Starts the runs of a study, here or as SLURM jobs. Each leaves one small JSON file."""

import itertools
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rpm_hpc.errors import Error, InputError

_COMMAND = [sys.executable, "-m", "rpm_hpc", "scale"]
# Open MPI 4 and 5 refuse more ranks than cores unless told; other launchers ignore these.
_OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


@dataclass(frozen=True)
class Run:
    study: str
    ranks: int
    shape: tuple[int, ...]
    decomposition: str
    iterations: int
    folder: Path

    @property
    def name(self) -> str:
        return f"{self.study}-{self.decomposition}-{'x'.join(map(str, self.shape))}-{self.ranks}"

    @property
    def command(self) -> list[str]:
        options = ["--decompositions", self.decomposition, "--iterations", str(self.iterations)]
        target = self.folder.absolute() / "runs" / f"{self.name}.json"
        return [*_COMMAND, "point", "--size", *map(str, self.shape), *options, "-o", str(target)]


def runs(
    studies: list[str], ranks: list[int], size: Sequence[int], layouts: list[str], iterations: int, folder: Path
) -> list[Run]:
    """A strong study keeps the grid ``size``; a weak one gives each rank that many voxels."""
    return [
        Run(study, count, tuple(size) if study == "strong" else weak_shape(size, count), layout, iterations, folder)
        for study, layout, count in itertools.product(studies, layouts, sorted(set(ranks)))
    ]


def weak_shape(size: Sequence[int], ranks: int) -> tuple[int, ...]:
    """``size`` stretched by the prime factors of ``ranks``, as near to a cube as they allow."""
    shape, factor = list(size), 2
    while ranks > 1:
        if ranks % factor:
            factor += 1
            continue
        shape[min((2, 1, 0), key=shape.__getitem__)] *= factor
        ranks //= factor
    return tuple(shape)


def run_here(plan: Sequence[Run], launcher: str, timeout: float) -> Iterator[Run]:
    """Start the runs one after another, under ``launcher -n RANKS``, and yield each as it starts."""
    for run in plan:
        yield run
        _call([*launch_words(launcher, run.ranks), *run.command], timeout, _OVERSUBSCRIBE | dict(os.environ))


def launch_words(launcher: str, ranks: int) -> list[str]:
    """The command that starts ``ranks`` on as few nodes as hold them.

    mpirun fills one node after another, but srun spreads a step over all the nodes of its job.
    """
    words = shlex.split(launcher)
    programs = [Path(word).name for word in words]
    if "srun" in programs and (nodes := _fewest_nodes(ranks)):
        # Ahead of the user's own options, which then prevail.
        words.insert(programs.index("srun") + 1, f"--nodes={nodes}")
    return [*words, "-n", str(ranks)]


def _fewest_nodes(ranks: int) -> int | None:
    """How many of this SLURM job's nodes hold ``ranks``. None outside a job, or if they are more than its tasks."""
    tasks: list[int] = []
    # "4(x2),3" is two nodes with four tasks each, and one with three.
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_TASKS_PER_NODE", "")):
        tasks += [int(count)] * int(repeats or 1)
    for nodes, held in enumerate(itertools.accumulate(sorted(tasks, reverse=True)), start=1):
        if held >= ranks:
            return nodes
    return None


def submit(plan: Sequence[Run], site: Path, collect: list[str], timeout: float) -> list[str]:
    """Submit one job per run, then one that collects them with the arguments ``collect``. Return the jobs' ids."""
    if not site.is_file():
        raise InputError(f"--submit {site}: there is no such file; give your copy of slurm/site.sh")
    settings = f". {shlex.quote(str(site.absolute()))}"

    def sbatch(name: str, options: list[str], line: str) -> str:
        log = plan[0].folder.absolute() / "runs" / f"{name}.log"
        common = [f"--job-name={name}", f"--output={log}", f"--time={int(timeout // 60) + 1}", "--parsable"]
        script = f"bash -c {shlex.quote(f'{settings} && {line}')}"
        command = shlex.join(["sbatch", *common, *options, f"--wrap={script}"])
        return _call(["bash", "-c", f"{settings} && {command}"], 120, None).split()[-1].split(";")[0]

    jobs = [
        sbatch(run.name, [f"--ntasks={run.ranks}", "--exclusive"], f"$RPM_HPC_LAUNCHER {shlex.join(run.command)}")
        for run in plan
    ]
    after = ["--ntasks=1", f"--dependency=afterany:{':'.join(jobs)}"]
    return [*jobs, sbatch("collect", after, shlex.join([*_COMMAND, "collect", *collect]))]


def _call(command: list[str], timeout: float, environment: dict[str, str] | None) -> str:
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    try:
        process = subprocess.Popen(command, text=True, env=environment, **streams)
    except OSError as error:
        raise InputError(f"{command[0]} cannot be started ({error.strerror}); load MPI, or give --launcher") from None
    try:
        output, errors = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # a launcher passes this on to its ranks, as it cannot a kill
        process.communicate()
        raise Error(f"{shlex.join(command)} took over {timeout:g} s; raise --timeout") from None
    if process.returncode:
        raise Error(f"{shlex.join(command)} failed:\n{errors.strip()}")
    return output
