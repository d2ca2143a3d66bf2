"""MATLAB's formats 5 and 7.3. A(i, j, k) is x = i, y = j, z = k."""

import h5py
import scipy.io

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import attributes, voxel_layouts
from rpm_hpc.microstructure.readers.formats.arrays import hdf5
from rpm_hpc.microstructure.readers.source import Source

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "sparse")


def read(source: Source) -> Image:
    return _format_7_3(source) if h5py.is_hdf5(source.path) else _format_5(source)


def _format_5(source: Source) -> Image:
    path = source.path
    variables = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in variables if kind not in _NOT_NUMBERS}
    if nested := [f"{name} ({kind})" for name, _, kind in variables if kind != "char" and not shapes]:
        raise InputError(f"{path} holds only {', '.join(nested[:6])}; save the image as a full array of its own")
    name = source.choose(shapes)
    beside = [key for key, _, kind in variables if key != name and attributes.describes(key) and kind != "struct"]
    loaded = scipy.io.loadmat(path, variable_names=beside, squeeze_me=True) if beside else {}
    image = voxel_layouts.loaded_whole(path, shapes[name], lambda: scipy.io.loadmat(path, variable_names=[name])[name])
    return attributes.described(image, path.name, {key: loaded[key] for key in beside}, source.axes)


def _format_7_3(source: Source) -> Image:
    path = source.path
    with hdf5.opened(path) as file:
        shapes = {
            name: shape[::-1]
            for name, shape in hdf5.numeric_shapes(file).items()
            if not name.startswith("/#") and attributes.text_of(file[name].attrs.get("MATLAB_class", "")) != "char"
        }
        name = source.choose(shapes)
        # HDF5 sees MATLAB's column-major arrays with their axes reversed.
        image = hdf5.dataset_image(path, name, file[name], "").transposed()
        return attributes.described(image, path.name, hdf5.entries_around(file[name]), source.axes)
