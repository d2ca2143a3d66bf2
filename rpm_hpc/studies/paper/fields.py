"""Figure 1: classical against RPM fields for one fibre, and the dilute closed form."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.phases import Isotropic
from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, SHEAR, Lab, Row, fibre_cell, method_settings
from rpm_hpc.studies.paper.outcome import Claim, Outcome

# The caption gives the stiff fibre the smaller modulus; the two materials are exchanged here.
MATRIX = (68.9, 0.35)
FIBRE = (400.0, 0.23)
RADIUS = 1 / 32
_METHODS = ("classical", PAPER_RPM, "rpm")


def dilute_shear(distance: NDArray) -> NDArray:
    """strain_xy over its far value, on the x axis, at a distance in radii from one fibre in an endless matrix."""
    matrix, fibre = (young / (2 + 2 * poisson) for young, poisson in (MATRIX, FIBRE))
    kappa = 3 - 4 * MATRIX[1]
    gamma, inverse = (matrix - fibre) / (matrix + kappa * fibre), 1 / np.maximum(distance**2, 1)
    inside = (1 + kappa) * matrix / (matrix + kappa * fibre)
    return np.where(abs(distance) <= 1, inside, 1 + gamma * (2 * inverse - 3 * inverse**2))


def run(lab: Lab) -> Outcome:
    size = lab.pick(512, 2048)
    near = slice(size // 2 - size // 8, size // 2 + size // 8 + 1)

    def work(key: tuple[str, int, str]) -> Row:
        cell = fibre_cell(size, RADIUS, Isotropic(*MATRIX), Isotropic(*FIBRE))
        solution, cost = lab.solved(cell, SHEAR, method_settings(key[2]))
        return cost | {"strain": (solution.field("strain")[near, near, 2] / SHEAR["xy"]).tolist()}

    runs = lab.each([("fields", size, method) for method in _METHODS], work)
    classical, wrapped, _ = fields = [np.array(found["strain"]) for found in runs]
    x, middle = np.linspace(-4, 4, len(classical)), len(classical) // 2
    figure = Picture(10, 7.6)
    panels = figure.subplots(2, 2).ravel()
    difference = (wrapped - classical) / abs(classical).max()
    titles = ("classical: strain xy / mean", "rpm-classical: strain xy / mean", "difference / largest strain")
    for axes, values, title in zip(panels, (classical, wrapped, difference), titles):
        figure.colorbar(axes.imshow(values.T, origin="lower", extent=(-4, 4, -4, 4)), ax=axes)
        axes.set(title=title, xlabel="x / radius", ylabel="y / radius")
    closed_form = dilute_shear(x)
    cuts = {"classical": classical[:, middle], "rpm-classical": wrapped[:, middle], "dilute closed form": closed_form}
    for (label, cut), style in zip(cuts.items(), ("-", "--", "k:")):
        panels[3].plot(x, cut, style, label=label)
    panels[3].set(xlabel="x / radius", ylabel="strain xy / mean", title=f"along y = 0, on {size} x {size}")
    panels[3].legend(loc="lower left", fontsize="small")
    inside = float(classical[np.hypot(x[:, None], x) < 0.8].mean() / dilute_shear(np.zeros(1))[0])
    apart = max(abs(field - classical).max() for field in fields) / abs(classical).max()
    first, second, default = runs
    claims = [
        Claim(
            "RPM gives the classical scheme's fields",
            f"they differ by {apart:.1e} of the peak; the fibre's strain is {inside:.3f} of the dilute closed form",
            apart < 1e-3 and abs(inside - 1) < 0.05,
        ),
        Claim(
            "At contrast 5.8 the classical scheme is faster than RPM",
            f"{first['seconds']:.1f} s against {second['seconds']:.1f} s; {first['evaluations']} evaluations against "
            f"{second['evaluations']} (default rpm: {default['evaluations']})",
            first["seconds"] < second["seconds"],
        ),
    ]
    rows = [{"x_over_radius": x[n], **{name: cut[n] for name, cut in cuts.items()}} for n in range(len(x))]
    return Outcome(rows, figure, claims)
