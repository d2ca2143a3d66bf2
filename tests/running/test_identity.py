"""A key that is new, and that nobody has told the checkpoint about, still tells one case from another."""

import dataclasses
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.cell.arguments import CellOptions
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads, Segment, Steps
from rpm_hpc.materials.laws.plasticity import Plasticity
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.running.identity import Identity

XX = Load(np.array([0.01, 0, 0]), np.zeros(3), np.zeros(3, bool))


def with_new_key(kind):
    return dataclasses.make_dataclass("Later", [("new", float, 1.0)], bases=(kind,), frozen=True, eq=False)


class LaterSettings(Settings):
    new: float = 1.0


def identity(material=None, settings=None, options=None, task=None):
    cell = rh.Cell(random_labels((4, 4)), {0: rh.Isotropic(2.0, 0.3), 1: material or rh.Isotropic(1.0, 0.3)})
    cell.options = options or cell.options
    return Identity(Problem(cell, settings or Settings(), task or Loads([XX])))


LATER = {
    "phase 2.new": lambda **new: identity(material=with_new_key(rh.Isotropic)(1.0, 0.3, **new)),
    "solver.new": lambda **new: identity(settings=LaterSettings(**new)),
    "cell.new": lambda **new: identity(options=with_new_key(CellOptions)(**vars(identity()._cell.options), **new)),
    "load 1.new": lambda **new: identity(task=Loads([with_new_key(Load)(**vars(XX), **new)])),
}


@pytest.mark.parametrize("key", LATER)
def test_a_new_key_counts_unless_it_has_its_default(key):
    today, default, changed = identity(), LATER[key](), LATER[key](new=2.0)
    assert default.differences(today.entries()) == []
    assert changed.differences(today.entries()) == [key]
    assert default.differences(changed.entries()) == [key]
    assert LATER[key](new=2.0).differences(json.loads(json.dumps(changed.entries()))) == []


def test_a_new_key_of_a_step_counts_once_the_step_has_begun():
    def digest(kind, begun, **new):
        steps = Steps([Segment(1, XX, 1.0, 2), kind(2, XX, 1.0, 2, **new)])
        return identity(task=steps).of_steps_begun({"cursor": {"leg": begun, "pace": None}})

    assert digest(with_new_key(Segment), begun=2) == digest(Segment, begun=2)
    assert digest(with_new_key(Segment), begun=1, new=2.0) == digest(Segment, begun=1)
    assert digest(with_new_key(Segment), begun=2, new=2.0) != digest(Segment, begun=2)


def test_a_new_key_of_a_law_counts_unless_it_has_its_default(monkeypatch):
    def plastic(**new):
        return identity(rh.Isotropic(1.0, 0.3, plasticity={"yield_stress": 0.1, **new}), task=Steps([]))

    class LaterParameters(Plasticity.Parameters):
        new: float = 1.0

    today = plastic().entries()
    monkeypatch.setattr(Plasticity, "Parameters", LaterParameters)
    assert plastic().differences(today) == []
    assert plastic(new=2.0).differences(today) == ["laws"]


def test_what_cannot_change_the_answer_may_change():
    settings = Settings(max_iterations=7, threads=2, precision="single", preconditioner="green", discretization="hex8r")
    same_moduli = rh.Isotropic(bulk=1 / 1.2, shear=1 / 2.6, name="renamed")
    assert identity(same_moduli, settings).differences(identity().entries()) == []


LAW = "def update(strain, stiffness, factor):\n    return factor * {}stiffness @ strain\n"
PHASES = "[[phase]]\nlabels = [0, 1]\nyoung = 1.0\npoisson = 0.3\nlaw = { file = 'own.py', factor = 2.0 }\n"


@pytest.mark.parametrize("version", ["this", "another"])
def test_a_python_law_resumes_only_as_it_was(folder, version):
    Path("own.py").write_text(LAW.format(""))
    case = write_case(folder, random_labels((4, 4)), "[[step]]\nstrain = { xx = 0.01 }\nincrements = 1", PHASES)
    rh.run(case)
    Path("case.result.h5").unlink()
    if version == "another":
        with h5py.File("case.checkpoint.h5", "r+") as file:
            file["identity"][()] = json.dumps(json.loads(file["identity"][()]) | {"tracer": "another"})
    with pytest.raises(rh.InputError, match="differs in laws"):
        rh.run(case, overrides={"phase.law.factor": 2.5}, resume=True)
    Path("own.py").write_text(LAW.format("1.001 * "))
    with pytest.raises(rh.InputError, match="differs in laws"):
        rh.run(case, resume=True)
    Path("own.py").write_text("# A comment changes nothing.\n" + LAW.format(""))
    assert rh.run(case, resume=True).converged


def test_a_scale_that_keeps_the_moduli_but_changes_the_yield_stress_counts():
    def plastic(factor):
        material = rh.Isotropic(1 / factor, 0.3, plasticity={"yield_stress": 0.1}, scale=[[0, factor], [1, factor]])
        return identity(material, task=Steps([]))

    assert plastic(2.0).differences(plastic(1.0).entries()) == ["the laws' scale"]
