"""MATLAB's formats 5 and 7.3. A(i, j, k) is x = i, y = j, z = k."""

import dataclasses

import h5py
import scipy.io

from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import hdf5, storage
from rpm_hpc.microstructure.readers.source import Source

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "sparse")


def read(source: Source) -> Image:
    path = source.path
    if not h5py.is_hdf5(path):
        shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind not in _NOT_NUMBERS}
        name = source.choose(shapes)
        return storage.whole(
            path, shapes[name], lambda: scipy.io.loadmat(path, variable_names=[name])[name], axes="xyz"
        )
    with hdf5.opened(path) as file:
        shapes = {
            name: shape[::-1]
            for name, shape in hdf5.numeric_shapes(file).items()
            if not name.startswith("/#") and hdf5.words(file[name].attrs.get("MATLAB_class", "")) != "char"
        }
        name = source.choose(shapes)
        stored = hdf5.dataset_image(path, name, file[name], "")
    # HDF5 sees MATLAB's column-major arrays with their axes reversed.
    return dataclasses.replace(stored.transposed(range(len(stored.shape))[::-1]), axes="xyz")
