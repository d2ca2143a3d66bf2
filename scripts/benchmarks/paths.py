"""A plastic load path beside FANS, whole process: `python -m benchmarks.paths FANS CASE`, from scripts/.

The case is a cell of a von Mises matrix (its first phase) and elastic particles, under one step of strain.
"""

import argparse
import json
import re
import statistics
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from benchmarks.programs import FANS_ORDER, Fans, launch, ours
from rpm_hpc.materials.physics import ELASTICITY

AGREEMENT = 1e-4
# The loosest at which its curve of spheres64 is within AGREEMENT: Linfinity, absolute, with unit voxels.
FANS_TOLERANCE = 1.7e-3


def fans_path(fans, edges, plasticity, strains, ranks, tolerance):
    """FANS's stresses [increment, component] at the tensor ``strains``, and the seconds of its process."""
    moduli = [
        {"bulk_modulus": [volumetric / 3], "shear_modulus": [deviatoric / 2]}
        for volumetric, deviatoric in zip(fans.volumetric.tolist(), fans.deviatoric.tolist())
    ]
    moduli[0] |= {
        "yield_stress": [plasticity["yield_stress"]],
        "isotropic_hardening_parameter": [plasticity["hardening"]],
    }
    models = ("J2PlasticityNew_LinearIsotropicHardening", "LinearElasticIsotropic")
    job = {
        "microstructure": {"filepath": str(fans.image), "datasetname": "/cell/ms", "L": edges},
        "problem_type": "mechanical",
        "strain_type": "small",
        "materials": [
            {"phases": [index], "matmodel": model, "material_properties": moduli[index]}
            for index, model in enumerate(models)
        ],
        "FE_type": "HEX8R",
        "method": "cg",
        "error_parameters": {"measure": "Linfinity", "type": "absolute", "tolerance": tolerance},
        "n_it": 20000,
        "macroscale_loading": [(strains * ELASTICITY.mandel)[:, FANS_ORDER].tolist()],
        "results": ["stress_average"],
    }
    (fans.folder / "fans.json").write_text(json.dumps(job))
    (fans.folder / "fans.h5").unlink(missing_ok=True)
    output, wall = launch([fans.executable, "fans.json", "fans.h5"], ranks, fans.folder)
    stress = np.array([line.split() for line in re.findall(r"Effective Stress \.\. \((.*?)\)", output)], float)
    return stress[:, FANS_ORDER] / ELASTICITY.mandel, wall


def curve(summary, word="stress"):
    return np.array([list(increment[word].values()) for increment in summary["increments"]])


def measure(executable, case, folder, ranks=2, repeats=3, fans_tolerance=FANS_TOLERANCE):
    """Errors are against our own curve at a tolerance of 1e-6, relative to the largest stress."""
    exact = ours(case, ranks, folder, "solver.tolerance=1e-6")
    ours(case, ranks, folder, "solver.tolerance=0.1")  # warms the caches of single precision
    truth, strains = curve(exact), curve(exact, "strain")
    fans = Fans(executable, case, folder)
    plasticity = tomllib.loads(case.read_text())["phase"][0]["plasticity"]
    peer = (fans, exact["grid"], plasticity, strains, ranks, fans_tolerance)
    pairs = [(ours(case, ranks, folder), fans_path(*peer)) for _ in range(repeats)]
    summary, (stress, _) = pairs[0]
    found = {
        "seconds": statistics.median(own["wall"] for own, _ in pairs),
        "fans_seconds": statistics.median(wall for _, (_, wall) in pairs),
        "ratio": statistics.median(wall / own["wall"] for own, (_, wall) in pairs),
        "iterations": sum(increment["iterations"] for increment in summary["increments"]),
        "error": float(abs(curve(summary) - truth).max() / abs(truth).max()),
        "fans_error": float(abs(stress - truth).max() / abs(truth).max()),
        "peak_bytes": summary["peak_bytes"],
    }
    return found | {"agreed": max(found["error"], found["fans_error"]) <= AGREEMENT}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fans", type=Path, help="an existing FANS executable")
    parser.add_argument("case", type=Path, help="such as spheres64.toml")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--fans-tolerance", type=float, default=FANS_TOLERANCE)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        figures = measure(given.fans, given.case, Path(name), given.ranks, given.repeats, given.fans_tolerance)
    print(json.dumps(figures, indent=1))
