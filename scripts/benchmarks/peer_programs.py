"""Runs ParOSol or TauFactor under the Python that has them: PROGRAM IMAGE.npy TOLERANCE CORES. Prints JSON."""

import json
import sys
import tempfile

import numpy as np


def parosol(solid, tolerance, cores):
    """The mean stress over the strain between glued platens along z, for a solid of 10 GPa and a ratio of 0.3."""
    from parosol_py import solve

    with tempfile.TemporaryDirectory() as folder:
        result = solve(
            material=solid * np.float32(10_000),
            spacing=(1, 1, 1),
            array_order="xyz",
            strain=-0.01,
            tolerance=tolerance,
            mpi_processes=cores,
            work_dir=folder,
        )
    force = result.diagnostics["mechanics"]["reaction_force"]["z"]
    return abs(force) / (solid.shape[0] * solid.shape[1]) / 0.01 / 1000, result.summary.run.iterations


def taufactor(pores, tolerance, cores):
    """The relative diffusivity along x, which is the pores' fraction over the tortuosity factor."""
    import taufactor
    import torch

    torch.set_num_threads(cores)
    solver = taufactor.Solver(pores, device="cpu")
    solver.solve(iter_limit=100_000, verbose=False, conv_crit=tolerance)
    return float(solver.D_rel[0]), solver.iter


if __name__ == "__main__":
    program, image, tolerance, cores = sys.argv[1:]
    value, iterations = {"parosol": parosol, "taufactor": taufactor}[program](
        np.load(image), float(tolerance), int(cores)
    )
    print(json.dumps({"value": value, "iterations": iterations}))
