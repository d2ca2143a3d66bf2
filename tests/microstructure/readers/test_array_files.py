"""HDF5, numpy's and MATLAB's files, whose axes and spacing are a matter of convention."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
from formats import LAYER, VOLUME, read_as, refused


def hdf5(folder, values, **attributes):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("scan/labels", data=values).attrs.update(attributes)
    return folder / "a.h5"


def axistags(keys, **resolutions):
    return json.dumps({"axes": [{"key": key, "resolution": resolutions.get(key, 0)} for key in keys]})


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (VOLUME.T[..., None], {"axistags": axistags("zyxc")}),
        (VOLUME.transpose(1, 2, 0)[None, None], {"axistags": axistags("tcyzx")}),
        (VOLUME.T, {"DIMENSION_LABELS": ["z", "y", "x"]}),
        (VOLUME.T, {"axes": np.bytes_("Z:Y:X")}),
        (VOLUME.T[None], {"axis_order": "CZYX"}),
        (VOLUME[None, ..., None], {}),
    ],
)
def test_hdf5_axis_tags_are_honoured(tmp_path, values, attributes):
    read_as(hdf5(tmp_path, values, **attributes), VOLUME)


def test_hdf5_channels_and_times_are_not_taken_for_z(tmp_path):
    refused(hdf5(tmp_path, VOLUME, axistags=axistags("yxc")), "5 channels; save one label per voxel")
    refused(hdf5(tmp_path, VOLUME, axes="tyx"), "7 times")
    refused(hdf5(tmp_path, VOLUME[..., :3], CLASS="IMAGE"), "3 channels")
    refused(hdf5(tmp_path, np.stack([VOLUME] * 2, -1)), "2 entries along an axis that is not x, y or z")
    read_as(hdf5(tmp_path, LAYER.T[..., None], axistags=axistags("yxc")), LAYER)
    read_as(hdf5(tmp_path, VOLUME, axes="slice row column"), VOLUME, "axes = .* not understood")


@pytest.mark.parametrize(
    ("values", "attributes", "notes"),
    [
        (VOLUME, {"spacing": [1, 2, 4]}, []),
        (VOLUME, {"voxel_size": [1, 2000, 0.004], "units": ["um", "nm", "mm"]}, []),
        (VOLUME, {"VoxelSize": "1 x 2 x 4 um"}, []),
        (VOLUME, {"dx": 1, "dy": 2, "dz": 4, "resolution": VOLUME.shape}, []),
        (VOLUME.T, {"element_size_um": np.float32([4, 2, 1])}, ['taken as "zyx"']),
        (VOLUME.T, {"axes": "zyx", "resolution": [4, 2, 1]}, ["in the order z, y, x"]),
        (VOLUME.T, {"axistags": axistags("zyx", x=1, y=2, z=4)}, []),
    ],
)
def test_hdf5_spacing_attributes_are_used(tmp_path, values, attributes, notes):
    assert read_as(hdf5(tmp_path, values, **attributes), VOLUME, *notes).spacing == (1, 2, 4)


def test_an_edge_named_by_its_axis_stays_there_when_the_user_gives_the_axes(tmp_path):
    assert read_as(hdf5(tmp_path, VOLUME.T, dx=1, dy=2, dz=4), VOLUME, axes="zyx").spacing == (1, 2, 4)


def test_hdf5_spacing_may_stand_on_a_group_or_in_dimension_scales(tmp_path):
    with h5py.File(hdf5(tmp_path, VOLUME), "r+") as file:
        file.attrs["spacing"] = [1, 2, 4]
    assert read_as(tmp_path / "a.h5", VOLUME).spacing == (1, 2, 4)
    with h5py.File(hdf5(tmp_path, VOLUME.T), "r+") as file:
        for axis, name, step, length in zip(file["scan/labels"].dims, "zyx", (4, 2, 1), VOLUME.T.shape):
            file[name] = step * np.arange(length)
            file[name].make_scale()
            axis.attach_scale(file[name])
    assert read_as(tmp_path / "a.h5", VOLUME).spacing == (1, 2, 4)


def test_hdf5_attributes_that_are_not_used_get_notes(tmp_path):
    path = hdf5(tmp_path, VOLUME, spacing=[1, 2], scale_factor=0.5)
    assert read_as(path, VOLUME, "spacing = 1 2 is not used", "scale_factor").spacing is None


@pytest.mark.parametrize(("name", "save"), [("a.npz", np.savez), ("a.mat", lambda p, **a: scipy.io.savemat(p, a))])
def test_variables_beside_the_array_give_axes_and_spacing(tmp_path, name, save):
    save(tmp_path / name, labels=VOLUME, voxel_size=[1.0, 2, 4], unit="mm")
    image = read_as(tmp_path / name, VOLUME)
    assert (image.spacing, image.unit) == ((1, 2, 4), "mm")
    save(tmp_path / name, labels=VOLUME.T, axes="zyx")
    read_as(tmp_path / name, VOLUME)


def test_an_image_within_a_matlab_struct_is_refused_with_the_remedy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"scan": {"labels": VOLUME}})
    refused(tmp_path / "a.mat", r"only scan \(struct\); save the image as a full array")


def test_further_arrays_in_an_npy_file_get_a_note(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, VOLUME)
        np.save(file, VOLUME)
    read_as(tmp_path / "a.npy", VOLUME, "bytes after its voxels")


@pytest.mark.parametrize(("mode", "keys"), [("r", {}), ("r+", {}), ("r", {"locking": True}), ("r", {"swmr": True})])
def test_an_hdf5_file_that_the_caller_has_open_is_read_and_stays_open(tmp_path, mode, keys):
    with h5py.File(hdf5(tmp_path, VOLUME), mode, **keys) as file:
        dataset = file["scan/labels"]
        read_as(tmp_path / "a.h5", VOLUME)
        np.testing.assert_array_equal(dataset, VOLUME)


def test_voxels_that_hdf5_would_make_up_are_noted_or_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("labels", VOLUME.shape, "u1", chunks=(1, 6, 5))[:3] = VOLUME[:3]
    read_as(tmp_path / "a.h5", VOLUME * (np.arange(7) < 3)[:, None, None], "never written")
    layout = h5py.VirtualLayout(VOLUME.shape, "u1")
    layout[:] = h5py.VirtualSource("gone.h5", "labels", VOLUME.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("labels", layout)
    refused(tmp_path / "a.h5", "gone.h5, which is missing")
