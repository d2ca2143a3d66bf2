"""MATLAB's formats 5 and 7.3. A(i, j, k) is x = i, y = j, z = k."""

import dataclasses

import h5py
import scipy.io

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import hdf5, metadata, storage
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
    beside = [key for key, _, kind in variables if key != name and metadata.describes(key) and kind != "struct"]
    loaded = scipy.io.loadmat(path, variable_names=beside, squeeze_me=True) if beside else {}
    details = metadata.described(path.name, {key: loaded[key] for key in beside}, shapes[name], source.axes)
    return storage.whole(path, shapes[name], lambda: scipy.io.loadmat(path, variable_names=[name])[name], **details)


def _format_7_3(source: Source) -> Image:
    path = source.path
    with hdf5.opened(path) as file:
        shapes = {
            name: shape[::-1]
            for name, shape in hdf5.numeric_shapes(file).items()
            if not name.startswith("/#") and metadata.words(file[name].attrs.get("MATLAB_class", "")) != "char"
        }
        name = source.choose(shapes)
        stored = hdf5.dataset_image(path, name, file[name], "")
        details = metadata.described(path.name, hdf5.entries_around(file[name]), stored.shape[::-1], source.axes)
    # HDF5 sees MATLAB's column-major arrays with their axes reversed.
    image = stored.transposed(range(len(stored.shape))[::-1])
    return dataclasses.replace(image, **details | {"notes": image.notes + details["notes"]})
