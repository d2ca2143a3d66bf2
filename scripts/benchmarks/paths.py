"""A plastic load path beside FANS: a von Mises matrix (the first phase) round elastic particles, under one step."""

import json
import re
import tomllib

import numpy as np

from benchmarks.measures import agree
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


def paths(options):
    """Whole processes on two ranks: spheres64, and the same cell at 128^3."""
    case = options.case("paths/spheres64")
    finer = "microstructure.file=" + json.dumps(str(case.parents[2] / "data" / "spheres128.npz"))
    ours(case, 2, options.folder)  # warm caches
    return {"64": _beside_fans(options, case, []), "128": _beside_fans(options, case, [finer])}


def _beside_fans(options, case, overrides):
    """Errors are against our own curve at a tenth of the default tolerance, over the largest stress."""
    exact = ours(case, 2, options.folder, *overrides, "solver.tolerance=1e-5")
    summary = ours(case, 2, options.folder, *overrides)
    truth, fans = curve(exact), Fans(options.fans, case, options.folder, overrides)
    plasticity = tomllib.loads(case.read_text())["phase"][0]["plasticity"]
    stress, wall = fans_path(fans, exact["grid"], plasticity, curve(exact, "strain"), 2, FANS_TOLERANCE)
    return {
        "seconds": summary["wall"],
        "fans_seconds": wall,
        "ratio": wall / summary["wall"],
        "iterations": sum(increment["iterations"] for increment in summary["increments"]),
        "error": agree(curve(summary), truth, AGREEMENT, "rpm-hpc"),
        "fans_error": agree(stress, truth, 10 * AGREEMENT, "FANS"),
        "bytes": summary["peak_bytes"] / np.prod(summary["grid"]).item(),
    }
