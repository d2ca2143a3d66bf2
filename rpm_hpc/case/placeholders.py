"""The constants that ``init`` writes where it knows none, and the note for a case that still has them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rpm_hpc.materials.phases import Anisotropic, Hexagonal
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.physics import physics_named

#: Only a case with this comment can have placeholders.
MARK = "The moduli below are placeholders"

# Aluminium and titanium, in GPa.
_CUBIC = {"c11": 106.75, "c12": 60.41, "c44": 28.34}
_HEXAGONAL: dict[str, Any] = {"c11": 162.4, "c12": 92.0, "c13": 69.0, "c33": 180.7, "c44": 46.7}


def constants(physics: str, index: int, lattice: str | None = None) -> dict[str, Any]:
    """The keys of phase ``index``, from 0. ``lattice`` is None if it is not a crystal, and "" if unknown."""
    modulus, cubic = 1.0 + 9 * index, lattice in ("", "cubic")
    if physics_named(physics, 3).isotropic_moduli == 1:
        return {"conductivity": modulus if lattice is None or cubic else [modulus, modulus, 2 * modulus]}
    if lattice is None:
        return {"young": modulus, "poisson": 0.3}
    return _CUBIC if cubic else _HEXAGONAL


def notes(text: str, phases: Sequence[Phase]) -> list[str]:
    """A note if the case ``text`` came from ``init`` and some of its ``phases`` are as it wrote them."""
    if MARK not in text:
        return []
    untouched = [str(index + 1) for index, phase in enumerate(phases) if _is_placeholder(phase, index)]
    if not untouched:
        return []
    which = f"phase {untouched[0]} has" if len(untouched) == 1 else f"phases {', '.join(untouched)} have"
    return [
        f"{which} the placeholder constants that init wrote, so the result describes no real material; replace "
        "them, or delete the case's comment on placeholders if they are right"
    ]


def _is_placeholder(phase: Phase, index: int) -> bool:
    material = phase.material
    if material.physics is None:
        return False
    if isinstance(material, Anisotropic):  # as release 1.0 wrote a hexagonal crystal
        return np.allclose(material.tensor(), Hexagonal(**_HEXAGONAL).tensor(), rtol=1e-12, atol=0)
    candidates = (constants(material.physics, index, lattice) for lattice in (None, "cubic", "hexagonal"))
    return any(
        all(np.array_equal(getattr(material, key, ()), value) for key, value in keys.items()) for keys in candidates
    )
