"""What composite voxels cannot stand for."""

from collections.abc import Sequence

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.assignment import Phase


def refuse_steps(factor: int) -> None:
    if factor > 1:
        raise InputError(
            f"bin = {factor} is for linear loads: the phases in a composite voxel yield and creep each in their own "
            "way, so on a path the voxel has no one history; remove bin, and crop the image if it is too large"
        )


def refuse_directions(phases: Sequence[Phase], factor: int) -> None:
    for number, phase in enumerate(phases, 1):
        if factor > 1 and phase.material.directions is not None:
            raise InputError(
                f"phase {number} ({phase.name}) has directions, but bin = {factor} merges voxels whose directions "
                "differ, and no one direction stands for them; remove bin, or crop the image"
            )
