"""The notes that tell a user what binning has done to the image."""

from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid


def binning_notes(coarse: CoarseGrid, grains_merged: bool = False) -> list[str]:
    if coarse.bin == 1:
        return []
    fine, shape = (" x ".join(map(str, grid)) for grid in (coarse.fine, coarse.shape))
    notes = [
        f"the {fine} image is binned by {coarse.bin} into {shape} composite voxels; phase fractions are exact, but "
        "pores narrower than two of those voxels can be bridged"
    ]
    if uneven := [axis for axis, length in zip("xyz", coarse.fine) if length % coarse.bin and length > 1]:
        notes.append(
            f"bin = {coarse.bin} does not divide the image along {', '.join(uneven)}, so the voxels there are shorter "
            f"than {coarse.bin} of the image's, and share those that they cut; the sample keeps its size"
        )
    if grains_merged:
        notes.append(
            "the grains meet in too many ways to keep a composite for each, so in every voxel the main grain of a "
            "phase stands for its others"
        )
    return notes
