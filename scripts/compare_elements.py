"""Prints the table of docs/discretizations.md: each discretization's error and iterations on public scans.

usage: .venv/bin/python scripts/compare_elements.py [FOLDER OF CASES]

The reference keeps the voxels' geometry and cuts each into 2^3 and 4^3 fully integrated elements;
it extrapolates those two tensors to first order.
"""

import sys
from pathlib import Path

import numpy as np

import rpm_hpc as rh
from rpm_hpc.case.case import Case

ELEMENTS = ("fourier", "hex8r", "hex8s", "hex8")
EDGE, MOST_ITERATIONS = 24, 2000
#: Each cell's case, the corner of its crop, and changes to its phases.
CELLS = {
    "`cast_iron`, contrast 5": ("cast_iron", 20, {}),
    "`spheres128`, contrast 10": ("spheres128", 40, {"phase.1.young": 10}),
    "`spheres128`, contrast 30": ("spheres128", 40, {"phase.1.young": 30}),
    "`spheres128`, contrast 100": ("spheres128", 40, {}),
    "`fiberform`, contrast 1000": ("fiberform", 30, {}),
    "`electrode`, pores": ("electrode", 0, {}),
}


def entry(cell, element, truth):
    try:
        found = rh.effective(cell, discretization=element, max_iterations=MOST_ITERATIONS)
    except rh.NotConverged:
        return "not converged"
    return f"{np.trace(found.stiffness) / np.trace(truth) - 1:+.1%}, {found.iterations}"


def main():
    folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "cases")
    print(f"| Cell | {' | '.join(f'`{element}`' for element in ELEMENTS)} |\n{'|---' * (1 + len(ELEMENTS))}|")
    for title, (name, corner, changes) in CELLS.items():
        case = Case.read(folder / f"{name}.toml", changes | {"microstructure.crop": [[corner, corner + EDGE]] * 3})
        labels = case.image.array()
        refined = [rh.Cell(np.kron(labels, np.ones((cuts,) * 3, labels.dtype)), case.phases) for cuts in (2, 4)]
        middle, fine = (rh.effective(cell, discretization="hex8", tolerance=1e-3).stiffness for cell in refined)
        truth = 2 * fine - middle
        cell = rh.Cell(labels, case.phases)
        print(f"| {title} | {' | '.join(entry(cell, element, truth) for element in ELEMENTS)} |", flush=True)


if __name__ == "__main__":
    main()
