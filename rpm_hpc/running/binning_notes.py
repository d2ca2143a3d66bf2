"""The notes that tell a user what binning has done to the image."""

from rpm_hpc.cell.cell import Cell
from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid

# With this share of the solid beside pores, the spheres of docs/binning.md are off by about 1 %.
_LARGE_SHARE = 0.15


def binning_notes(coarse: CoarseGrid) -> list[str]:
    """What is known before the image is read."""
    if coarse.bin == 1:
        return []
    fine, shape = (" x ".join(map(str, grid)) for grid in (coarse.fine, coarse.shape))
    notes = [
        f"the {fine} image is binned by {coarse.bin} into {shape} composite voxels; phase fractions are exact, but "
        "gaps narrower than two of those voxels can close"
    ]
    if uneven := [axis for axis, length in zip("xyz", coarse.fine) if length % coarse.bin and length > 1]:
        notes.append(
            f"bin = {coarse.bin} does not divide the image along {', '.join(uneven)}, so the voxels there are shorter "
            f"than {coarse.bin} of the image's, and share those that they cut; the sample keeps its size"
        )
    return notes


def composite_notes(cell: Cell) -> list[str]:
    """Where the composite voxels of a cell are a poor stand-in for its image."""
    composites, materials, notes = cell.composites, cell.materials, []
    if composites is None:
        return []
    beside_pores = cell.row_fractions[len(materials.fractions) :] @ composites.solid_beside_pores
    if beside_pores > _LARGE_SHARE * (solid := materials.fractions @ materials.table.has_shear):
        notes.append(
            f"{beside_pores / solid:.0%} of the solid shares its voxel with a pore, which thickens struts and joins "
            f"what nearly touches, so the {cell.physics.words['stiffness']} may be far too high; lower bin, or "
            "compare a crop with and without it"
        )
    if cell.grains_merged:
        notes.append(
            "the grains meet in too many ways to keep a composite for each, so in every voxel the main grain of a "
            "phase stands for its others"
        )
    return notes
