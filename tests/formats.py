"""Writes an array [x, y, z] in every 3D format, with that format's own library, and checks what is read back."""

import gzip
import re

import h5py
import nrrd
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers import read_image

SPACING = (0.5, 1.0, 2.0)

#: Labels [x, y, z] with no symmetry, so that any exchange or flip of axes shows.
VOLUME = np.random.default_rng(1).integers(0, 3, (7, 6, 5), np.uint8)
LAYER = VOLUME[:, :, 0]


def read_as(path, labels, *notes, **keys):
    """The image, after checking its labels and that its notes are just those that match ``notes``."""
    image = read_image(path, **keys)
    np.testing.assert_array_equal(np.asarray(image), labels)
    assert image.shape == labels.shape
    assert len(image.notes) == len(notes), image.notes
    assert all(any(re.search(words, note) for note in image.notes) for words in notes), image.notes
    return image


def refused(path, words, **keys):
    with pytest.raises(InputError, match=words):
        np.asarray(read_image(path, **keys))


def _vtk_image(labels, cells, extra=True):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData

    image = vtkImageData()
    image.SetDimensions(*(n + cells for n in labels.shape))
    image.SetSpacing(*SPACING)
    data = image.GetCellData() if cells else image.GetPointData()
    array = numpy_to_vtk(labels.ravel("F"), deep=True)
    array.SetName("material")
    data.SetScalars(array)
    if extra:
        other = numpy_to_vtk(np.linspace(0, 1, labels.size * 3).reshape(-1, 3), deep=True)
        other.SetName("some vectors")
        data.AddArray(other)
    return image


def _vtk(path, labels, binary=True, cells=True):
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter

    writer = vtkStructuredPointsWriter()
    writer.SetFileType(2 if binary else 1)
    _write(writer, path, _vtk_image(labels, cells))


def _vti(path, labels, mode, cells=True):
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    writer = vtkXMLImageDataWriter()
    writer.SetDataMode(mode)
    writer.SetEncodeAppendedData(False)
    _write(writer, path, _vtk_image(labels, cells))


def _metaimage(path, labels, compressed):
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    writer = vtkMetaImageWriter()
    writer.SetCompression(compressed)
    _write(writer, path, _vtk_image(labels, cells=False, extra=False))


def _write(writer, path, image):
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


def _hdf5(path, name, values, userblock=0, **attributes):
    with h5py.File(path, "w", userblock_size=userblock) as file:
        file.create_dataset(name, data=values, compression="gzip").attrs.update(attributes)


def dream3d(path, labels, version, euler=None):
    with h5py.File(path, "w") as file:
        geometry = file.create_group("DataContainers/Volume" if version == 7 else "DataStructure/Volume")
        geometry["Cell Data/FeatureIds"] = labels.T[..., None].astype(np.int32)
        geometry["Cell Data/Phases"] = np.ones((*labels.T.shape, 1), np.int32)
        if version == 7:
            geometry["_SIMPL_GEOMETRY/SPACING"] = np.float32(SPACING)
        else:
            geometry.attrs["_SPACING"] = np.float32(SPACING)
        if euler is not None:
            geometry["Cell Feature Data/AvgEulerAngles"] = euler


def _slices(path, labels, ending):
    path.mkdir()
    (path / "notes.txt").write_text("not a slice")
    for z, layer in enumerate(labels.T):
        PIL.Image.fromarray(layer).save(path / f"Slice{z + 1}.{ending}")


def _pages(path, labels):
    with tifffile.TiffWriter(path) as writer:
        for layer in labels.T:
            writer.write(layer)


def _imagej(path, labels, **options):
    tifffile.imwrite(
        path,
        labels.T,
        imagej=True,
        resolution=(2, 1),
        metadata={"axes": "ZYX", "spacing": 2.0, "unit": "um"},
        **options,
    )


_OME = {"axes": "ZYX", **{f"PhysicalSize{axis}": edge for axis, edge in zip("XYZ", SPACING)}}

#: File name: how to write it, whether it holds the spacing, and the keys that it needs.
FORMATS = {
    "c.npy": (np.save, False, {}),
    "fortran.npy": (lambda p, a: np.save(p, np.asfortranarray(a.astype(">f4"))), False, {}),
    "a.npz": (lambda p, a: np.savez_compressed(p, note=np.arange(3), labels=np.asfortranarray(a)), False, {}),
    "a.raw": (lambda p, a: a.T.astype("<u2").tofile(p), False, {"shape": [6, 10, 14], "dtype": "uint16"}),
    "z_fastest.bin": (
        lambda p, a: p.write_bytes(b"head" + a.astype(">i4").tobytes()),
        False,
        {"shape": [6, 10, 14], "dtype": ">i4", "offset": 4, "axes": "XYZ"},
    ),
    "a.raw.gz": (
        lambda p, a: p.write_bytes(gzip.compress(a.T.tobytes())),
        False,
        {"shape": [6, 10, 14], "dtype": "uint8"},
    ),
    "imagej.tif": (lambda p, a: _imagej(p, a, byteorder=">"), True, {}),
    "one_header.tif": (lambda p, a: _imagej(p, a, truncate=True), True, {}),
    "big.TIFF": (lambda p, a: tifffile.imwrite(p, a.T.astype(np.int16), bigtiff=True, compression="lzw"), False, {}),
    "pages.tif": (_pages, False, {}),
    "volume.tif": (
        lambda p, a: tifffile.imwrite(p, a.T, volumetric=True, tile=(16, 16, 16), compression="zlib"),
        False,
        {},
    ),
    "a.ome.tif": (lambda p, a: tifffile.imwrite(p, a.T, metadata=_OME), True, {}),
    "tiff_slices": (lambda p, a: _slices(p, a, "tif"), False, {}),
    "png_slices": (lambda p, a: _slices(p, a, "png"), False, {}),
    "v5.mat": (
        lambda p, a: scipy.io.savemat(p, {"cell": a, "size": 3.0, "note": "text"}, do_compression=True),
        False,
        {},
    ),
    "v73.mat": (lambda p, a: _hdf5(p, "cell", a.T, userblock=512, MATLAB_class=np.bytes_("uint8")), False, {}),
    "plain.h5": (lambda p, a: _hdf5(p, "group/labels", a), False, {}),
    "permuted.h5": (lambda p, a: _hdf5(p, "ms", a.T, permute_order="zyx"), False, {"dataset": "/ms"}),
    "fans.h5": (lambda p, a: _hdf5(p, "cell/6x10x14/ms", a.T), False, {}),
    "binary.vtk": (lambda p, a: _vtk(p, a.astype(np.int16)), True, {}),
    "colours.vtk": (_vtk, True, {}),
    "ascii.vtk": (lambda p, a: _vtk(p, a.astype(np.int64), binary=False), True, {}),
    "ascii_points.vtk": (lambda p, a: _vtk(p, a, binary=False, cells=False), True, {}),
    "ascii.vti": (lambda p, a: _vti(p, a, 0), True, {}),
    "base64.vti": (lambda p, a: _vti(p, a.astype(np.int64), 1), True, {}),
    "appended_points.vti": (lambda p, a: _vti(p, a, 2, cells=False), True, {}),
    "gzip.nrrd": (
        lambda p, a: nrrd.write(str(p), a.astype(">u2"), {"space directions": np.diag(SPACING), "space dimension": 3}),
        True,
        {},
    ),
    "raw.nhdr": (lambda p, a: nrrd.write(str(p), a, {"spacings": SPACING, "encoding": "raw"}), True, {}),
    "bzip2.nrrd": (lambda p, a: nrrd.write(str(p), a, {"encoding": "bzip2"}), False, {}),
    "plain.mhd": (lambda p, a: _metaimage(p, a.astype(np.uint16), False), True, {}),
    "packed.mha": (lambda p, a: _metaimage(p, a.astype(np.float32), True), True, {}),
    "v7.dream3d": (lambda p, a: dream3d(p, a, 7), True, {}),
    "v8.dream3d": (lambda p, a: dream3d(p, a, 8), True, {}),
}
