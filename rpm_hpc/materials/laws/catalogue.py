"""The key that asks for each law, in a case file's phase or as a material's keyword."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws.creep import Creep
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.materials.laws.plasticity import Plasticity
from rpm_hpc.materials.laws.python_function import PythonFunction
from rpm_hpc.materials.laws.umat import Umat
from rpm_hpc.materials.laws.viscoelasticity import Viscoelasticity

#: Each is made from its table of keys and the material's elastic stiffness, in 3D Mandel form.
LAWS: dict[str, Callable[[Any, NDArray], Law]] = {
    "plasticity": Plasticity,
    "creep": Creep,
    "viscoelasticity": Viscoelasticity,
    "law": PythonFunction,
    "umat": Umat,
}


def law_of(given: Mapping[str, Any], stiffness: NDArray | None) -> Law:
    """From a material's tables by key. ``stiffness`` is None unless the material is elastic in all three dimensions."""
    (key, table), *others = given.items()
    if others:
        raise InputError(f"{' and '.join(given)} are each a whole law; keep one, or write their combination as a law")
    if stiffness is None:
        raise InputError(f"{key} needs a solid with elastic constants in 3D, such as young and poisson; give them")
    return LAWS[key](table, stiffness)
