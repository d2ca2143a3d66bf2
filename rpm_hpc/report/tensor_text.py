"""An effective tensor and its properties, in words and tables."""

from rpm_hpc.materials.physics import Physics
from rpm_hpc.report.layout import Rows, aligned, number
from rpm_hpc.summary.effective import Bound, EffectiveSummary, Properties
from rpm_hpc.summary.load import Named
from rpm_hpc.summary.run import Summary


def physics_of(summary: Summary) -> Physics:
    return Physics(summary.physics, len(summary.grid))


def tensor_blocks(summary: Summary, effective: EffectiveSummary) -> list[str]:
    """The matrix and its error, then what follows from it if it converged."""
    physics = physics_of(summary)
    blocks = [f"Effective {physics.words['stiffness']}\n{aligned(tensor_rows(physics, effective))}"]
    blocks.append(accuracy(summary, effective))
    if properties := effective.properties:
        blocks += warnings(summary, properties)
        blocks.append(aligned(constant_rows(properties), right=False))
        blocks.append(aligned(bound_rows(properties)))
    return blocks


def tensor_rows(physics: Physics, effective: EffectiveSummary) -> Rows:
    """Entries that are within the error of zero are shown as 0."""
    largest = max(abs(entry or 0) for row in effective.stiffness for entry in row)
    zero_below = effective.properties.zero_below if effective.properties else 0.0
    noise = max(zero_below, 1e-12 * largest) / 10

    def shown(entry: float | None) -> str:
        return number(entry, 7) if entry is None or abs(entry) > noise else "0"

    names = physics.components
    return [["", *names], *([name, *map(shown, row)] for name, row in zip(names, effective.stiffness))]


def accuracy(summary: Summary, effective: EffectiveSummary) -> str:
    certainty = "at most" if effective.error_is_bound else "an estimated"
    remedy = "`rpm-hpc refine` estimates" if summary.generated else "only a finer image can tell"
    return (
        f"The error of any entry is {certainty} {number(effective.error, 2)} of the largest entry. "
        f"That is the solver's error on this grid; it leaves out the grid's own error, which {remedy}."
    )


def warnings(summary: Summary, properties: Properties) -> list[str]:
    no_load = properties.constants.no_load
    if not no_load:
        return []
    return [
        f"The cell carries no load in {', '.join(no_load)}: pores cut it there, or its "
        f"{physics_of(summary).words['stiffness']} is below {number(properties.zero_below, 2)}, "
        f"which this tolerance cannot tell from none."
    ]


def constant_rows(properties: Properties) -> Rows:
    constants = properties.constants
    by_name = {
        "Young's moduli": constants.young,
        "Shear moduli": constants.shear,
        "Poisson's ratios": constants.poisson,
        "Thermal expansion": properties.expansion,
    }
    rows = [[title, _pairs(values)] for title, values in by_name.items() if values]
    if constants.principal:
        rows.append(["Principal values", "  ".join(map(number, constants.principal))])
    rows.append(["Nearest isotropic", _pairs(constants.isotropic)])
    rows.append(["Anisotropy index", number(constants.anisotropy, 3)])
    return rows


def bound_rows(properties: Properties) -> Rows:
    """The cell's moduli between their bounds, the stiffest first."""
    bounds = properties.bounds
    by_title = {
        "Voigt bound": bounds.voigt,
        "Hashin-Shtrikman upper (if isotropic)": bounds.hashin_shtrikman_upper,
        "This cell, nearest isotropic": Bound(moduli=properties.constants.isotropic),
        "Hashin-Shtrikman lower (if isotropic)": bounds.hashin_shtrikman_lower,
        "Reuss bound": bounds.reuss,
    }
    names = list(bounds.voigt.moduli)
    rows = [["", *names]]
    for title, bound in by_title.items():
        if bound is not None:
            rows.append([title, *(number(bound.moduli[name]) for name in names)])
    return rows


def _pairs(values: Named) -> str:
    return "  ".join(f"{name} {number(value, 5)}" for name, value in values.items())
