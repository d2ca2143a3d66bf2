"""The boundary's error: the spread between periodic, mirrored and clamped faces."""

from rpm_hpc.studies.audit.bench import Bench
from rpm_hpc.studies.audit.ranges import all_named, crop_words, solve_variants, spanning
from rpm_hpc.studies.audit.specimen import Specimen
from rpm_hpc.summary.audit import NOT_APPLICABLE, ErrorSource

_KINDS = ("periodic", "mirror", "clamped")


def measure(bench: Bench, allowance: float) -> ErrorSource:
    """Solve with each kind of face, within the ``allowance`` of work. Collective."""
    whole = bench.whole
    axes = _cut_axes(whole)
    if not axes:
        return ErrorSource(status=NOT_APPLICABLE, note="Every axis is free, or one voxel thick.")

    def variants(part: Specimen) -> dict[str, Specimen]:
        faces = list(enumerate(part.boundary))
        return {kind: part.bounded([kind if axis in axes else own for axis, own in faces]) for kind in _KINDS}

    part, points = solve_variants(bench, variants, allowance, mirrored=False)
    note = f"Periodic, mirrored and clamped faces across {', '.join('xyz'[axis] for axis in axes)}."
    if part is not whole:
        note += f"{crop_words(part, whole)} A crop's faces weigh more, so the whole's range is likely narrower."
    repeats = bench.subject.generated_whole and whole.boundary.periodic
    if repeats:
        note += " The cell was generated to repeat, so periodic is right, and this range is no error of it."
    return spanning(
        bench.value,
        points.values(),
        note=note,
        ranked=not repeats,
        points=all_named(points),
        advice=(
            "Solve a larger volume: the spread falls about as one over its edge. Until then, report the range. "
            "If the faces are known, as in a test between platens or in a unit cell that repeats, "
            "choose that boundary and disregard this range."
        ),
    )


def _cut_axes(specimen: Specimen) -> list[int]:
    """The axes whose faces cut through material. A free face is a real one, and a single layer stands for a prism."""
    faces = zip(specimen.boundary, specimen.image.shape)
    return [axis for axis, (kind, length) in enumerate(faces) if kind != "free" and length > 1]
