"""The note for an image that is taken as periodic although its opposite faces do not match."""

from collections.abc import Sequence

from rpm_hpc.case.case import Case


def may_have_seams(case: Case) -> bool:
    """A generated cell has none that its author did not choose."""
    return case.generator is None and "periodic" in case.options.boundary


def seam_notes(unmatched: Sequence[str], boundary: Sequence[str]) -> list[str]:
    """A note on those of the ``unmatched`` axes that are periodic, if any is."""
    axes = [axis for axis, faces in zip("xyz", boundary) if axis in unmatched and faces == "periodic"]
    if not axes:
        return []
    return [
        f"along {', '.join(axes)} the opposite faces match much worse than neighbouring layers do, yet they are "
        "joined as periodic; that cuts struts and channels, and can change the result severalfold. "
        'Set boundary = "mirror" under [microstructure], or "clamped" or "free"'
    ]
