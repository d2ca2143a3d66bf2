"""The names of the fields, and of their components."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.physics import Physics
from rpm_hpc.physics.quantity import component_named


class Catalogue(dict[str, list[str]]):
    """The components of each field, by its name. A scalar has none.

    A path has the state variables of its ``laws`` in place of the energy. A linear cell has None for them.
    """

    def __init__(self, physics: Physics, laws: Iterable[Law] | None = None) -> None:
        super().__init__({part.name: list(part.components) for part in (physics.primal, physics.dual, physics.unknown)})
        self["fluctuation"] = self[physics.unknown.name]
        self.update({name: [] for name in (*(["energy"] if laws is None else []), *physics.derived)})
        self._subject = physics.name if laws is None else "this path"
        self._default = [physics.primal.name, physics.dual.name]
        #: The fields that each name of the user's stands for, beside those of the catalogue itself.
        self._groups = {alias: [name] for alias, name in physics.aliases.items()}
        if laws is not None:
            self._groups["state"] = self._add_state(laws)
            self._default.append("state")

    def chosen(self, names: Sequence[str] | None, place: str) -> list[str]:
        """The fields that the user's ``names`` stand for, in any letter case. None gives the default ones."""
        known = self._groups | {name.lower(): [name] for name in self}
        chosen = []
        for name in self._default if names is None else names:
            if str(name).lower() not in known:
                offered = [*map(str.lower, self), *self._groups.keys() & {"state"}]
                raise InputError(f"{place}: {self._subject} has no field {name!r}; {suggestion(name, offered)}")
            chosen += known[str(name).lower()]
        return list(dict.fromkeys(chosen))

    def one(self, name: str) -> str:
        """The single field that the user's ``name`` stands for."""
        names = self.chosen([name], "field")
        if len(names) != 1:
            raise InputError(f"field: name one of {', '.join(self)}")
        return names[0]

    def _add_state(self, laws: Iterable[Law]) -> list[str]:
        """Returns the variables' names. Laws may share one, if the components of one begin with those of the other."""
        fixed = set(self)
        for name, variable in ((name, part) for law in laws for name, part in law.state.items() if part.shown):
            known, own = self.get(name, []), list(variable.components)
            shorter, longer = sorted([known, own], key=len)
            if name in fixed or (name in self and (shorter != longer[: len(shorter)] or bool(known) != bool(own))):
                raise InputError(f"a law's state variable {name} clashes with another field of that name; rename it")
            self[name] = longer
        return [name for name in self if name not in fixed]


def component_index(component: object, components: Sequence[str], field: str) -> int:
    """The place of the user's ``component`` among those of a ``field``."""
    if not components:
        raise InputError(f"{field} is a scalar, so it has no component {component!r}; leave that out")
    if (name := component_named(component, components)) is None:
        raise InputError(f"{field} has no component {component!r}; use one of {', '.join(components)}")
    return components.index(name)
