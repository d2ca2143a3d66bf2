"""A new law is one class and one entry in the table; the tensor functions that it may use."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, execute, write_case

from rpm_hpc.materials.laws import tensors

PROGRAM = """
import dataclasses, inspect, json, pickle
from rpm_hpc.materials.laws.catalogue import LAWS

LAWS["fibres"] = "fibre_law:Fibres"

import rpm_hpc as rh
from rpm_hpc.case.case import Case

material = dataclasses.replace(rh.Isotropic(1.0, 0.0, fibres={"modulus": 7.0}), name="ply")
result = rh.run("case.toml")
print(json.dumps({
    "keyword": inspect.signature(rh.Cubic).parameters["fibres"].kind.name,
    "modulus": pickle.loads(pickle.dumps(material)).behaviour.parameters.modulus,
    "stress": result.increments[0]["stress"],
    "state": [float(result.field(name).mean()) for name in ("fibre_strain", "density")],
    "grains": len(Case.read("grains.toml").phases[0].material.orientations.matrices),
}))
"""
PHASE = "[[phase]]\nrange = [0, 9]\nyoung = 1\npoisson = 0\nfibres = { modulus = 10 }\n"
STEP = "[[step]]\nstrain = { xx = 0.02, yy = 0.01 }\nincrements = 1\n"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """What another process finds, since the table is read when the materials are first imported."""
    folder = tmp_path_factory.mktemp("law")
    turned = "euler_degrees = [90, 0, 0]\nscale = [[0, 1], [4, 5]]\n"
    write_case(folder, np.full((2, 2, 2), 2), STEP, PHASE + turned)
    voronoi = '[microstructure]\nshape = [8, 8, 8]\ngenerator = { kind = "voronoi", count = 5 }\n'
    (folder / "grains.toml").write_text(voronoi + PHASE + STEP)
    done = execute([sys.executable, "-c", PROGRAM], cwd=folder, PYTHONPATH=f"{ROOT}:{Path(__file__).parent}")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_entry_gives_every_material_a_keyword_that_survives_copies(found):
    assert found["keyword"] == "KEYWORD_ONLY"
    assert found["modulus"] == 7.0


def test_a_built_in_law_is_turned_into_its_grains_axes_and_is_given_its_inputs(found):
    """The fibres lie along y, and the scale is 3."""
    assert [found["stress"]["xx"], found["stress"]["yy"]] == pytest.approx([3 * 0.02, 3 * 11 * 0.01])
    assert found["state"] == pytest.approx([0.01, 3])


def test_generated_grains_of_a_law_that_is_not_isotropic_get_random_orientations(found):
    assert found["grains"] == 5


def test_a_linear_case_imports_no_law(tmp_path):
    program = (
        "import sys; from rpm_hpc.case.case import Case; from rpm_hpc.materials.laws.catalogue import LAWS; "
        "Case.read('case.toml'); print([name for name in LAWS.values() if name.split(':')[0] in sys.modules])"
    )
    write_case(tmp_path)
    assert execute([sys.executable, "-c", program], cwd=tmp_path).stdout == "[]\n"


def test_mandel_vectors_and_matrices_agree_on_contractions():
    first, second = np.random.default_rng(0).normal(size=(2, 3, 3))
    a, b = tensors.sym(first), tensors.sym(second)
    assert a == pytest.approx((first + first.T) / 2)
    assert tensors.to_mandel(a)[3] == pytest.approx(2**0.5 * a[1, 2])
    assert tensors.to_matrix(tensors.to_mandel(a)) == pytest.approx(a)
    assert tensors.ddot(a, b) == pytest.approx(np.trace(a @ b))
    assert tensors.ddot(tensors.to_mandel(a), tensors.to_mandel(b)) == pytest.approx(np.trace(a @ b))
