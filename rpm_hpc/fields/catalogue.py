"""The names of the fields, and of their components."""

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.physics import Physics


def catalogue(physics: Physics) -> dict[str, list[str]]:
    """Each field's components by name; none for a scalar."""
    words = physics.words
    axes = list("xyz"[: physics.dimension]) if physics.elastic else []
    names = {words["strain"]: physics.components, words["stress"]: physics.components}
    names |= {words["displacement"]: axes, "fluctuation": axes, "energy": []}
    return names | ({"von_mises": [], "pressure": []} if physics.elastic else {})


def field_name(physics: Physics, name: str, place: str = "field") -> str:
    """``name`` as the catalogue spells it."""
    clean = str(name).lower()
    clean = "potential" if clean == "temperature" and not physics.elastic else clean
    if clean not in catalogue(physics):
        raise InputError(f"{place}: {physics.name} has no field {name!r}; {suggestion(name, catalogue(physics))}")
    return clean
