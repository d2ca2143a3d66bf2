"""DREAM.3D's formats 7 and 8: the feature ids of an image geometry, and the features' orientations."""

import h5py
import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.materials.rotations import Orientations
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import hdf5
from rpm_hpc.microstructure.readers.source import Source

_FEATURES = ("featureids", "grainids", "feature ids")


def read(source: Source) -> Image:
    with hdf5.opened(source.path) as file:
        ids = _features(source, file)
        geometry = ids.parent.parent
        spacing = geometry.attrs.get("_SPACING", geometry.get("_SIMPL_GEOMETRY/SPACING"))
        edges = None if spacing is None else tuple(np.ravel(spacing).astype(float).tolist()[::-1])
        return hdf5.dataset_image(source.path, ids.name, ids, "zyx", spacing=edges)


def read_orientations(source: Source) -> Orientations:
    """From the features' Euler angles or quaternions, else from each feature's first voxel."""
    with hdf5.opened(source.path) as file:
        ids = _features(source, file)
        shapes = hdf5.numeric_shapes(ids.parent.parent)
        for ending, rank, width in (("eulerangles", 2, 3), ("quats", 2, 4), ("eulerangles", 4, 3)):
            for name, shape in shapes.items():
                if name.lower().replace(" ", "").endswith(ending) and (len(shape), shape[-1]) == (rank, width):
                    table = file[name]
                    labels, rows = (np.arange(len(table)), table[()]) if rank == 2 else _first_voxels(ids, table)
                    labels, rows = labels[labels > 0], rows[labels > 0]  # feature 0 is a dummy
                    if width == 3:
                        return Orientations.from_euler(rows, degrees=False, labels=labels)
                    # Its quaternions have the scalar last, and turn the other way.
                    return Orientations.from_quaternions(np.roll(rows, 1, axis=1) * [1, -1, -1, -1], labels)
    raise InputError(f"{source.path} has no EulerAngles or AvgQuats beside its feature ids; export them too")


def _features(source: Source, file: h5py.File) -> h5py.Dataset:
    root = file.get("DataStructure", file.get("DataContainers"))
    if root is None:
        raise InputError(f"{source.path} has neither DataContainers nor DataStructure; save it in format 7 or 8")
    shapes = {name: shape for name, shape in hdf5.numeric_shapes(root).items() if shape[3:] == (1,) or len(shape) == 3}
    return file[source.choose(shapes, _FEATURES)]


def _first_voxels(ids: h5py.Dataset, angles: h5py.Dataset) -> tuple[np.ndarray, np.ndarray]:
    found: dict[int, np.ndarray] = {}
    for z in range(len(ids)):
        labels, first = np.unique(ids[z], return_index=True)
        found = dict(zip(labels.tolist(), angles[z].reshape(-1, 3)[first])) | found
    return np.array(list(found)), np.array(list(found.values()))
