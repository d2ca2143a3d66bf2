"""Section 4: the gradient flow descends on an energy that a void makes unbounded."""

import numpy as np

from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads
from rpm_hpc.operators.schemes.gradient_flow import GradientFlow
from rpm_hpc.plots.picture import Picture
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.studies.paper.lab import SHEAR, Lab, Point, Row
from rpm_hpc.studies.paper.outcome import METHODS, Claim, Outcome, counts, where

_METHODS = ("gradient-flow", "rpm-gradient-flow:paper", "rpm-gradient-flow", "rpm")
_CELLS = {10: "stiff fibre: C - C0 positive definite", 0: "void"}
_STEPS = 40


def energies(point: Point, steps: int) -> list[float]:
    """E[tau, u] along the plain flow, in the solver's units."""
    cell = point.cell()
    load = Load.of(cell.physics, {"strain": SHEAR}, expands=False)
    problem = Problem(cell, Settings(**point.settings()), Loads([load]))
    flow = GradientFlow(problem.scaled(load)[0], 0, 0)
    polarization, found = flow.initial(), []
    for _ in range(steps):
        found.append(flow.energy(polarization))
        polarization = flow.step(polarization)
    return found


def run(lab: Lab) -> Outcome:
    def work(key: tuple[str, Point]) -> Row:
        point = key[1]
        solution, cost = lab.solved(point.cell(), SHEAR, point.settings())
        traces = {
            "history": solution.history.tolist(),
            "energy": energies(point, _STEPS) if point.method == _METHODS[0] else [],
        }
        return {"method": point.method, "contrast": point.contrast, **cost, **traces}

    rows = lab.each([("flow", Point(method, contrast)) for contrast in _CELLS for method in _METHODS], work)
    figure = Picture(12, 4)
    *panels, last = figure.subplots(1, 3)
    falls = {}
    for axes, (contrast, title) in zip(panels, _CELLS.items()):
        for row in where(rows, contrast=contrast):
            label, colour = METHODS[row["method"]]
            axes.semilogy(row.pop("history"), color=colour, label=label)
            if energy := row.pop("energy"):
                falls[contrast] = energy[0] - np.array(energy)
                last.semilogy(range(1, _STEPS), falls[contrast][1:] / falls[contrast][1], label=title)
        axes.set(xlabel="iteration", ylabel="the paper's error", title=title)
    last.set(xlabel="iteration", ylabel="energy lost / that of the first step", title="E[tau, u] along the flow")
    last.legend(fontsize="small")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize="small")
    stiff, void = (where(rows, contrast=contrast) for contrast in _CELLS)
    claims = [
        Claim(
            "The flow converges while C - C0 is positive definite",
            f"{counts(stiff[:1])} evaluations; "
            f"its energy {'falls at every step' if np.all(np.diff(falls[10]) > 0) else 'does not always fall'}",
            stiff[0]["status"] == "converged",
        ),
        Claim(
            "With a void the energy is unbounded and the flow fails",
            f"{void[0]['status']}; in {_STEPS} steps "
            f"the energy falls by {falls[0][-1] / falls[0][1]:.0e} times the first step's",
            void[0]["status"] == "diverged",
        ),
        Claim(
            "Newton's steps on the unstable directions restore convergence",
            f"with the void, evaluations of the paper's, the guarded and the default RPM: {counts(void[1:])}",
            void[1]["status"] == "converged",
        ),
    ]
    return Outcome(rows, figure, claims)
