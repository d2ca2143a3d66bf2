"""One solver and one sequence of calls serve both equations. On an elastic cell they have one answer."""

import numpy as np
import pytest
from support import apart, random_labels

import rpm_hpc as rh
from rpm_hpc.equations.linear import LinearEquation
from rpm_hpc.equations.nonlinear import NonlinearEquation
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads, Steps
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.solvers.convergence import ConvergenceTest
from rpm_hpc.solvers.record import Limits
from rpm_hpc.solvers.secant import SecantRPM

PHASES = {0: rh.Isotropic(1.0, 0.3, expansion=1e-4), 1: rh.Isotropic(6.0, 0.2)}
GIVEN = {"strain": {"xx": 0.01, "xy": 0.002}, "stress": {"yy": 0.003}, "temperature_change": 20.0}


@pytest.fixture(params=[LinearEquation, NonlinearEquation])
def equation(request, comm):
    cell = rh.Cell(random_labels((7, 6)), PHASES, spacing=(1, 1.5), comm=comm)
    load = Load.of(cell.physics, GIVEN, expands=True)
    task = Loads([load]) if request.param is LinearEquation else Steps([])
    equation = request.param(Problem(cell, Settings(discretization="hex8r", precision="double"), task))
    equation.begin(load, Clock(dt=1.0, temperature_change=load.temperature_change))
    return equation


def solve(equation):
    test = ConvergenceTest(Limits(1e-12, 500), np.sqrt, lambda record: None)
    SecantRPM(equation.space, equation.problem.operators.length, 1, float).solve(equation, test)
    assert test.record.converged


@pytest.mark.mpi
def test_the_committed_fields_are_those_of_the_load(equation):
    solve(equation)
    equation.commit()
    truth = rh.solve(equation.problem.cell, **GIVEN, discretization="hex8r", tolerance=1e-11)
    for name in ("strain", "stress", "displacement", "fluctuation", "von_mises", "pressure"):
        assert apart(equation.fields().array(name, True, None), truth.field(name, gather=True)) < 1e-8, name


@pytest.mark.mpi
def test_a_rollback_undoes_every_move_of_the_fluctuation(equation):
    solve(equation)
    equation.rollback()
    equation.commit()
    assert not equation.fields().array("fluctuation", True, None).any()
