"""A case's ``units``: labels for tables and plots. Nothing is converted."""

from typing import Annotated, Any

from pydantic import Field

from rpm_hpc.microstructure.readers.units import metres
from rpm_hpc.physics import Physics
from rpm_hpc.validation import Table, validated

_Label = Annotated[
    str | None,
    Field(max_length=30, pattern=r"^[^\x00-\x1f]*$", description='a label of up to 30 letters in quotes, such as "mm"'),
]


class _Units(Table):
    stress: _Label = None
    length: _Label = None
    time: _Label = None
    temperature: _Label = None
    conductivity: _Label = None
    potential: _Label = None
    flux: _Label = None


def read_units(keys: Any, physics: Physics, image_unit: str) -> tuple[dict[str, str], list[str]]:
    """The labels that ``physics`` uses, and notes on the others.

    ``image_unit`` is that of the voxel's edges, if they come from an image file that names one.
    """
    given = {key: label.strip() for key, label in validated(_Units, keys, "units") if label and label.strip()}
    used = physics.units
    units = {key: label for key, label in given.items() if key in used}
    notes = [
        f"units.{key} labels nothing in {physics.name}, which takes {', '.join(used)}"
        for key in given
        if key not in used
    ]
    if image_unit:
        length = units.setdefault("length", image_unit)
        if length != image_unit and (metres(length) is None or metres(length) != metres(image_unit)):
            notes.append(
                f"units.length is {length}, but the image gives its voxel in {image_unit} and nothing is converted; "
                f"give microstructure.spacing in {length}, or leave units.length out"
            )
    return units, notes
