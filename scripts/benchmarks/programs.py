"""Runs rpm-hpc and FANS as a user would, and reads what they report."""

import json
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from rpm_hpc.case.case import Case
from rpm_hpc.parallel import host_memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.physics import ELASTICITY

TIMEOUT = 3000
RPM_HPC = [sys.executable, "-m", "rpm_hpc"]
# FANS orders its Mandel vectors xx, yy, zz, xy, xz, yz.
FANS_ORDER = [0, 1, 2, 5, 4, 3]


def launch(command, ranks, folder=None):
    """The standard output, and the seconds of the whole process."""
    start = time.perf_counter()
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    done = subprocess.run([*launcher, *map(str, command)], cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout, time.perf_counter() - start


def ours(case, ranks, folder, *overrides):
    """The summary of `rpm-hpc run`, with the process's seconds as `wall`."""
    result = folder / "ours.result.h5"
    output, seconds = launch([*RPM_HPC, "run", case, "--json", "-o", result, *(f"--set={o}" for o in overrides)], ranks)
    result.unlink()
    return json.loads(output) | {"wall": seconds}


def point(size, ranks, iterations):
    """Time per iteration by part, on generated spheres."""
    options = ["--size", size, "--iterations", iterations, "--decompositions", "auto"]
    as_in_a_run = ["env", f"{host_memory.VARIABLE}=1"]
    return json.loads(launch([*as_in_a_run, *RPM_HPC, "scale", "point", *options], ranks)[0])


@dataclass
class FansRun:
    stress: np.ndarray  # [component, load], under unit Voigt strains
    iterations: int
    solve: float
    wall: float


class Fans:
    """FANS on a case's cell. It writes mean stresses only, and no fields."""

    def __init__(self, executable: Path, case: Path, folder: Path, overrides=()):
        self.executable, self.folder = executable.absolute(), folder
        cell = Case.read(case, overrides).cell(Communicator())
        self.edges = np.multiply(cell.shape, cell.spacing) / cell.shape[0]
        self.volumetric, self.deviatoric = ELASTICITY.isotropic_part(cell.table.stiffness)
        self.image = folder / f"{case.stem}.h5"
        with h5py.File(self.image, "w") as file:
            file["cell/ms"] = cell.rows.astype(np.uint16)
            file["cell/ms"].attrs["permute_order"] = "zyx"

    def run(self, ranks, element, tolerance, loads):
        """The maximum norm is the one measure of its residual that does not change with the rank count."""
        moduli = {"bulk_modulus": (self.volumetric / 3).tolist(), "shear_modulus": (self.deviatoric / 2).tolist()}
        strains = np.diag(1 / ELASTICITY.mandel)[:loads, FANS_ORDER]
        job = {
            "microstructure": {"filepath": str(self.image), "datasetname": "/cell/ms", "L": self.edges.tolist()},
            "problem_type": "mechanical",
            "strain_type": "small",
            "materials": [
                {
                    "phases": list(range(len(self.volumetric))),
                    "matmodel": "LinearElasticIsotropic",
                    "material_properties": moduli,
                }
            ],
            "FE_type": element.upper(),
            "method": "cg",
            "error_parameters": {"measure": "Linfinity", "type": "relative", "tolerance": tolerance},
            "n_it": 20000,
            "macroscale_loading": [[strain.tolist()] for strain in strains],
            "results": ["stress_average"],
        }
        (self.folder / "fans.json").write_text(json.dumps(job))
        (self.folder / "fans.h5").unlink(missing_ok=True)
        output, wall = launch([self.executable, "fans.json", "fans.h5"], ranks, self.folder)
        stress = np.array([line.split() for line in re.findall(r"Effective Stress \.\. \((.*?)\)", output)], float)
        solve = sum(map(float, re.findall(r"Total Time \.+ +([\d.]+)", output)))
        return FansRun(
            (stress[:, FANS_ORDER] / ELASTICITY.mandel).T, len(re.findall(r"^it +\d", output, re.M)), solve, wall
        )
