"""Section 5.4: two fibres at contrast 3e4, near each other and far apart."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.materials.phases import Isotropic
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, POISSON, Lab, Row, method_settings
from rpm_hpc.studies.paper.outcome import Claim, Outcome, counts

_STRAIN = 0.05
_DISTANCES = (0.4, 1.0)


def fibres(rows: int, distance: float) -> NDArray:
    """The mask of two fibres of radii 0.1 and 0.2, their centres ``distance`` apart, in a cell of 2 x 1."""
    x, y = np.ogrid[: 2 * rows, :rows]
    x, y = x / rows - 1, y / rows - 0.5
    return (np.hypot(x + distance / 2, y) <= 0.1) | (np.hypot(x - distance / 2, y) <= 0.2)


def run(lab: Lab) -> Outcome:
    def work(key: tuple[str, str, int, float]) -> Row:
        _, method, rows, distance = key
        phases = {0: Isotropic(0.03, POISSON), 1: Isotropic(900, POISSON)}
        cell = Cell(fibres(rows, distance), phases, comm=Communicator())
        solution, cost = lab.solved(cell, {"xx": _STRAIN}, method_settings(method))
        fields = {"strain": solution.field("strain")[..., 0].tolist(), "energy": solution.field("energy").tolist()}
        return {"method": method, "rows": rows, "distance": distance, **cost, **fields}

    fine, coarse = lab.pick((100, 30), (200, 100))
    kinds = (("rpm", fine), (PAPER_RPM, coarse), ("rpm", coarse))
    rows = lab.each([("two_fibres", *kind, distance) for kind in kinds for distance in _DISTANCES], work)
    figure = Picture(11, 5.6)
    panels = figure.subplots(2, 2)
    for row, column in zip(rows, panels.T):
        for axes, name, title in zip(column, ("energy", "strain"), ("energy density, GPa", "strain xx")):
            figure.colorbar(axes.imshow(np.transpose(row[name]), origin="lower", extent=(0, 2, 0, 1)), ax=axes)
            axes.set(title=f"{title}; centres {row['distance']} b apart", xlabel="x / b", ylabel="y / b")
    for row in rows:
        strain, energy = np.array(row.pop("strain")), np.array(row.pop("energy"))
        row["fibre_strain"] = float(abs(strain[fibres(row["rows"], row["distance"])]).max() / _STRAIN)
        row["peak_strain"] = float(strain.max() / _STRAIN)
        row["peak_x"] = float(np.unravel_index(energy.argmax(), energy.shape)[0] / row["rows"])
    near, far = rows[:2]
    inside = max(near["fibre_strain"], far["fibre_strain"])
    claims = [
        Claim("The strain in the fibres is essentially 0", f"at most {inside:.1e} of the mean strain", inside < 0.01),
        Claim(
            "Near fibres interact, with the peak between them",
            f"the peak strain is {near['peak_strain']:.1f} times the mean when near "
            f"and {far['peak_strain']:.1f} when far; "
            f"the energy peaks at x = {near['peak_x']:.2f} b, and the gap is from 0.9 b to b",
            near["peak_strain"] > far["peak_strain"] and 0.85 <= near["peak_x"] <= 1.05,
        ),
        Claim(
            "RPM converges on this cell",
            f"on {2 * coarse} x {coarse}, near and far, the paper's RPM takes {counts(rows[2:4])} evaluations; "
            f"the default {counts(rows[4:])}",
            all(row["status"] == "converged" for row in rows[2:4]),
        ),
    ]
    return Outcome(rows, figure, claims)
