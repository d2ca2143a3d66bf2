"""An effective tensor and its properties, in words and tables."""

from rpm_hpc.materials.physics import Physics
from rpm_hpc.materials.restraint import Restraint
from rpm_hpc.report.layout import Rows, aligned, boundary_words, number
from rpm_hpc.summary.effective import Bound, Bounds, EffectiveSummary, Properties, Transport
from rpm_hpc.summary.load import Named
from rpm_hpc.summary.run import Summary


def physics_of(summary: Summary) -> Physics:
    return Physics(summary.physics, len(summary.grid))


def restraint_of(summary: Summary) -> Restraint:
    return Restraint(physics_of(summary), summary.boundary)


def tensor_blocks(summary: Summary, effective: EffectiveSummary) -> list[str]:
    """The matrix and its error, then what follows from it if it converged."""
    physics = physics_of(summary)
    blocks = [f"Effective {physics.words['stiffness']}\n{aligned(tensor_rows(physics, effective))}"]
    blocks.append(accuracy(summary, effective))
    if properties := effective.properties:
        blocks += warnings(summary, properties)
        if properties.transport:
            blocks.append(aligned(transport_rows(properties.transport)))
            blocks.append(floating(properties.transport))
        blocks.append(aligned(constant_rows(properties), right=False))
        blocks.append(aligned(bound_rows(summary, effective, properties)))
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
    words = (
        f"The error of any entry is {certainty} {number(effective.error, 2)} of the largest entry. "
        f"That is the solver's error on this grid; it leaves out the grid's own error, which {remedy}."
    )
    if set(summary.boundary) != {"periodic"}:
        words += f" The figures hold for this boundary ({boundary_words(summary.boundary)}); another gives others."
    return words


def warnings(summary: Summary, properties: Properties) -> list[str]:
    """Why rows and columns of the tensor are zero."""
    physics, restraint = physics_of(summary), restraint_of(summary)
    found = []
    if unloaded := [name for name, loaded in zip(physics.components, restraint.loaded) if not loaded]:
        found.append(
            f"Free faces take no {physics.words['stress']}, so the rows and columns of {', '.join(unloaded)} "
            "are zero by definition, and say nothing of the material."
        )
    if no_load := properties.constants.no_load:
        cause = "pores or the outside" if summary.sample_share < 1 else "pores"
        found.append(
            f"The cell carries no load in {', '.join(no_load)}: {cause} cut it there, or its "
            f"{physics.words['stiffness']} is below {number(properties.zero_below, 2)}, "
            "which this tolerance cannot tell from none."
        )
    return found


def transport_rows(transport: Transport) -> Rows:
    return [
        ["Conducting phase", *transport.tortuosity],
        ["Tortuosity factor", *(number(factor, 5) for factor in transport.tortuosity.values())],
        ["Formation factor", *(number(factor, 5) for factor in transport.formation_factor.values())],
        ["Share that joins the two faces", *(f"{share:.2%}" for share in transport.connected.values())],
    ]


def floating(transport: Transport) -> str:
    return f"Of the conducting phase, {transport.floating:.2%} floats free: it touches no face of the box."


def constant_rows(properties: Properties) -> Rows:
    constants = properties.constants
    by_name = {
        "Young's moduli": constants.young,
        "Shear moduli": constants.shear,
        "Poisson's ratios": constants.poisson,
        "Thermal expansion": properties.expansion,
    }
    rows = [[title, _pairs(values)] for title, values in by_name.items() if values and _any_known(values)]
    if constants.principal:
        rows.append(["Principal values", "  ".join(map(number, constants.principal))])
    if _any_known(constants.isotropic):
        rows.append(["Nearest isotropic", _pairs(constants.isotropic)])
        rows.append(["Anisotropy index", number(constants.anisotropy, 3)])
    return rows


def bound_rows(summary: Summary, effective: EffectiveSummary, properties: Properties) -> Rows:
    """The cell between its bounds, the stiffest first. With a free axis it has no isotropic moduli to compare."""
    restraint = restraint_of(summary)
    if restraint.loaded.all():
        return _isotropic_bound_rows(properties)
    return _diagonal_bound_rows(restraint, effective, properties.bounds)


def _diagonal_bound_rows(restraint: Restraint, effective: EffectiveSummary, bounds: Bounds) -> Rows:
    by_title = {
        "Voigt bound": bounds.voigt.matrix,
        "This cell": effective.stiffness,
        "Reuss bound": bounds.reuss.matrix if bounds.reuss else None,
    }
    shown = [index for index, loaded in enumerate(restraint.loaded) if loaded]
    rows = [["Diagonal entry", *(restraint.physics.components[index] for index in shown)]]
    for title, matrix in by_title.items():
        if matrix is not None:
            rows.append([title, *(number(matrix[index][index]) for index in shown)])
    return rows


def _isotropic_bound_rows(properties: Properties) -> Rows:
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


def _any_known(values: Named) -> bool:
    return any(value is not None for value in values.values())


def _pairs(values: Named) -> str:
    return "  ".join(f"{name} {number(value, 5)}" for name, value in values.items())
