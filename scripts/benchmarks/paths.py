"""A plastic load path beside FANS: a von Mises matrix (the first phase) round elastic particles, under one step."""

import json
import re
import tomllib

import numpy as np

from benchmarks.measures import agree, medians
from benchmarks.programs import FANS_ORDER, Fans, launch, ours
from rpm_hpc.physics import ELASTICITY

AGREEMENT = 1e-4
# About the loosest at which its curve is within AGREEMENT on either grid: Linfinity, absolute, with unit voxels.
FANS_TOLERANCE = 1.7e-3
# A run of a few seconds varies too much for a single round.
SHORT_ROUNDS = 5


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
    return {
        "64": _beside_fans(options, case, [], rounds=max(options.repeats, SHORT_ROUNDS)),
        "128": _beside_fans(options, case, [finer], rounds=options.repeats),
    }


def _beside_fans(options, case, overrides, rounds):
    """Errors are against our own curve at a tenth of the default tolerance, over the largest stress.

    The machine's speed drifts during a run of FANS, so we run both before and after each.
    """
    exact = ours(case, 2, options.folder, *overrides, "solver.tolerance=1e-5")
    truth, fans = curve(exact), Fans(options.fans, case, options.folder, overrides)
    plasticity = tomllib.loads(case.read_text())["phase"][0]["plasticity"]
    rows, after = [], ours(case, 2, options.folder, *overrides)
    for _ in range(rounds):
        before = after
        stress, wall = fans_path(fans, exact["grid"], plasticity, curve(exact, "strain"), 2, FANS_TOLERANCE)
        after = ours(case, 2, options.folder, *overrides)
        seconds = (before["wall"] + after["wall"]) / 2
        row = {
            "seconds": seconds,
            "fans_seconds": wall,
            "ratio": wall / seconds,
            "iterations": sum(increment["iterations"] for increment in after["increments"]),
            "error": agree(curve(after), truth, AGREEMENT, "rpm-hpc"),
            "fans_error": agree(stress, truth, 1.5 * AGREEMENT, "FANS"),
            "bytes": after["peak_bytes"] / np.prod(after["grid"]).item(),
        }
        rows.append(row)
    return medians(rows) | {"rounds": rounds}
