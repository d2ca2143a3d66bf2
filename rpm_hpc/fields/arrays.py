"""A field's pieces as one array, in the order of axes that the Python API gives."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.parallel.decomposition import Box, Decomposition


def field_array(
    grid: Decomposition,
    pieces: Iterable[tuple[Box, Mapping[str, NDArray]]],
    name: str,
    components: Sequence[str],
    *,
    component: str | None,
    gather: bool,
) -> NDArray:
    """This rank's block of the field ``name``, or with ``gather`` all of it, as [x, y(, z)(, component)]. Collective.

    The last axis is left out for a scalar, which has no ``components``, and where one ``component`` is chosen.
    """
    chosen = range(max(len(components), 1)) if component is None else [component_index(component, components, name)]
    local = np.empty((len(chosen), *grid.local_shape))
    for box, values in pieces:
        for out, index in zip(local, chosen):
            out[box] = values[name][index]
    stored = grid.gather(local) if gather else local
    if len(grid.shape) == 2:
        stored = stored.reshape(len(stored), *stored.shape[2:])
    return stored.T if components and component is None else stored[0].T


def component_index(component: object, components: Sequence[str], field: str) -> int:
    """In any letter case; "yx" is "xy". A law's numbered variables are "1", "2" and so on."""
    if not components:
        raise InputError(f"{field} is a scalar, so it has no component {component!r}; leave that out")
    name = str(component).lower()
    if name.isalpha():
        name = "".join(sorted(name))
    if name not in components:
        raise InputError(f"{field} has no component {component!r}; use one of {', '.join(components)}")
    return components.index(name)
