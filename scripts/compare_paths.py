"""Prints the tables of docs/path-solver.md: `python scripts/compare_paths.py elements` or `methods`."""

import math
import sys

import numpy as np

import rpm_hpc as rh

ELEMENTS = ("hex8r", "hex8s", "hex8b", "hex8")
METHODS = ("rpm", "cg", "classical")
YIELD = 0.2
METAL = rh.Isotropic(70.0, 0.33, plasticity={"yield_stress": YIELD})
CERAMIC = rh.Isotropic(410.0, 0.17)


def balls(size, dimension, centres, radius):
    """1 inside periodic discs or spheres; lengths are shares of the cell's edge."""
    points = (np.moveaxis(np.indices((size,) * dimension), 0, -1) + 0.5) / size
    distances = [np.linalg.norm((points - centre + 0.5) % 1 - 0.5, axis=-1) for centre in centres]
    return (np.min(distances, axis=0) < radius).astype(int)


def spheres(size):
    """Eight of them, which may overlap."""
    return balls(size, 3, np.random.default_rng(1).random((8, 3)), 0.19)


def tension(cell, strain, increments):
    others = dict.fromkeys(cell.physics.components[1:], 0.0)
    return {"strain": {"xx": strain}, "stress": others, "increments": increments}


def flow(labels, second, element):
    """The stress at 10 % strain, and its gain since 5 %."""
    cell = rh.Cell(labels, {0: METAL, 1: second})
    path = rh.follow(cell, [tension(cell, 0.1, 20)], discretization=element)
    return path.stress[-1, 0], path.stress[-1, 0] / path.stress[9, 0] - 1


def elements():
    """Without a closed form, the limit is extrapolated from hex8b on 2 and 4 elements per voxel edge."""
    disc = balls(32, 2, [(0.5, 0.5)], 0.25)
    cells = {
        "A fibre, 32²; free shear bands": (disc, CERAMIC, 2 * YIELD / math.sqrt(3)),
        "A hole, 32²": (disc, rh.Void(), None),
        "Particles, 12³": (spheres(12), CERAMIC, None),
        "Pores, 12³": (spheres(12), rh.Void(), None),
    }
    print("| Cell |", " | ".join(f"`{name}`" for name in ELEMENTS), "|\n|---" + "|---" * len(ELEMENTS) + "|")
    for name, (labels, second, limit) in cells.items():
        if limit is None:
            fine, finer = (flow(np.kron(labels, np.ones((n,) * labels.ndim, int)), second, "hex8b")[0] for n in (2, 4))
            limit = 2 * finer - fine
        runs = [flow(labels, second, element) for element in ELEMENTS]
        entries = [f"{stress / limit - 1:+.1%}, {gain:.1%}" for stress, gain in runs]
        print(f"| {name} |", " | ".join(entries), "|", flush=True)


def methods():
    hardening = rh.Isotropic(70.0, 0.33, plasticity={"yield_stress": YIELD, "hardening": 0.7})
    creeping = rh.Isotropic(70.0, 0.33, creep={"rate": 1e-3, "stress": 0.1, "exponent": 5})
    polymer = rh.Isotropic(3.0, 0.35, viscoelasticity={"times": [0.1, 1.0], "shear": [0.5, 0.4]})
    cases = {
        "Particles, elastic": (rh.Isotropic(70.0, 0.33), CERAMIC, 1),
        "Particles, hardening": (hardening, CERAMIC, 20),
        "The same in one increment": (hardening, CERAMIC, 1),
        "Particles, no hardening": (METAL, CERAMIC, 20),
        "Pores, hardening": (hardening, rh.Void(), 20),
        "Particles, creep": (creeping, CERAMIC, 20),
        "Glass in a viscoelastic polymer": (polymer, rh.Isotropic(72.0, 0.22), 20),
    }
    print("| Cell |", " | ".join(f"`{name}`" for name in METHODS), "|\n|---" + "|---" * len(METHODS) + "|")
    for name, (matrix, second, increments) in cases.items():
        cell, entries = rh.Cell(spheres(16), {0: matrix, 1: second}), []
        for method in METHODS:
            done = rh.follow(cell, [tension(cell, 0.02, increments)], method=method).increments
            entries.append(", ".join(str(sum(i[count] for i in done)) for count in ("iterations", "evaluations")))
        print(f"| {name} |", " | ".join(entries), "|", flush=True)


if __name__ == "__main__":
    {"elements": elements, "methods": methods}[sys.argv[1]]()
