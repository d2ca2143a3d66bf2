import numpy as np
import PIL.Image
import pytest
import tifffile
from formats import LAYER, VOLUME, read_as, refused


def save(folder, names, volume=VOLUME):
    for name, layer in zip(names, volume.T):
        PIL.Image.fromarray(layer).save(folder / name)


def calibrated(path, layer, **metadata):
    tifffile.imwrite(path, layer, imagej=True, resolution=(4, 4), metadata={"unit": "um", **metadata})


@pytest.mark.parametrize(
    "names",
    [
        [f"scan2_{z}.png" for z in range(8, 13)],
        [f"{90 - 7 * z * z % 50}_z{z}.tif" for z in range(5)],
        ["1_top.png", "2_middle.png", "3_middle.png", "4_middle.png", "5_bottom.png"],
    ],
)
def test_slices_go_by_the_number_that_counts_them(tmp_path, names):
    save(tmp_path, names)
    read_as(tmp_path, VOLUME)


@pytest.mark.parametrize(
    ("names", "note"),
    [
        ([f"s{z}.png" for z in (0, 1, 4, 5, 6)], r"missing .* between s1\.png and s4\.png"),
        ([f"s{z}.png" for z in range(0, 50, 10)], "steps of 10"),
        ([f"z{z / 4}.png" for z in range(5)], "steps of 0.25"),
        ([f"{letter}.png" for letter in "abcde"], r"not numbered alike.* a\.png to e\.png"),
    ],
)
def test_gaps_and_other_numbering_get_a_note(tmp_path, names, note):
    save(tmp_path, names)
    read_as(tmp_path, VOLUME, note)


@pytest.mark.parametrize("previews", [["rec_spr.png"], ["a_overview.tif"], ["rec_pp1.png", "rec_pp2.png"]])
def test_previews_among_the_slices_are_left_out_by_name(tmp_path, previews):
    save(tmp_path, [f"rec{z:04}.png" for z in range(5)])
    save(tmp_path, previews)
    read_as(tmp_path, VOLUME, f"{previews[0]}.* left out")


def test_two_series_or_channels_in_one_folder_need_a_pattern(tmp_path):
    save(tmp_path, [f"z{z}_c1.png" for z in range(5)])
    save(tmp_path, [f"z{z}_c2.png" for z in range(5)], VOLUME + 1)
    refused(tmp_path, "several channels or series; choose one with a pattern")
    read_as(tmp_path / "*_c2.png", VOLUME + 1)
    save(tmp_path, [f"mask{z}.png" for z in range(5)])
    refused(tmp_path, "several series.*pattern")


@pytest.mark.parametrize("keys", [{"spacing": 2.0}, {"spacing": 2000, "zunit": "nm", "images": 5, "slices": 5}])
def test_imagej_slices_state_the_step_along_z(tmp_path, keys):
    description = "ImageJ=1.54f\nunit=um\n" + "".join(f"{key}={value}\n" for key, value in keys.items())
    for z, layer in enumerate(VOLUME.T):
        tifffile.imwrite(tmp_path / f"s{z}.tif", layer, resolution=(4, 4), description=description, metadata=None)
    assert read_as(tmp_path, VOLUME).spacing == (0.25, 0.25, 2)


def test_ome_slices_state_the_step_along_z(tmp_path):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
    for z, layer in enumerate(VOLUME.T):
        tifffile.imwrite(tmp_path / f"s{z}.ome.tif", layer, metadata=dict(sizes))
    assert read_as(tmp_path, VOLUME).spacing == (0.25, 0.25, 2)


def test_slices_without_a_step_get_a_note_and_those_with_two_steps_are_refused(tmp_path):
    for z, layer in enumerate(VOLUME.T):
        calibrated(tmp_path / f"s{z}.tif", layer)
    assert read_as(tmp_path, VOLUME, "no spacing along z").spacing == (0.25, 0.25, 0.25)
    for z, layer in enumerate(VOLUME.T):
        calibrated(tmp_path / f"s{z}.tif", layer, spacing=3 if z == 2 else 2)
    refused(tmp_path, r"s2\.tif differs from s0\.tif in spacing")


@pytest.mark.parametrize("mode", ["1", "I;16", "P"])
def test_a_slice_whose_values_mean_something_else_is_refused(tmp_path, mode):
    save(tmp_path, [f"s{z}.png" for z in range(5)])
    PIL.Image.fromarray(LAYER.T).convert(mode).save(tmp_path / "s3.png")
    refused(tmp_path, r"s3\.png differs from s0\.png in its pixels")


def test_slices_with_their_own_palettes_go_by_colour(tmp_path):
    greys = np.array([0, 255, 90])
    for z, layer in enumerate(VOLUME.T):
        picture = PIL.Image.fromarray((layer + z) % 3)
        picture.putpalette(np.repeat(np.roll(greys, z), 3).tolist())
        picture.save(tmp_path / f"s{z}.png")
    assert read_as(tmp_path, greys[VOLUME] * 0x010101, "different palettes").coloured


def test_slices_whose_palettes_are_only_shorter_keep_their_indices(tmp_path):
    labels = np.minimum(VOLUME, np.arange(1, 6, dtype=np.uint8))
    for z, layer in enumerate(labels.T):
        picture = PIL.Image.fromarray(layer)
        picture.putpalette([255, 0, 0, 0, 255, 0, 0, 0, 255][: 3 * (layer.max() + 1)])
        picture.save(tmp_path / f"s{z}.png")
    assert read_as(tmp_path, labels).palette == {0: 0xFF0000, 1: 0x00FF00, 2: 0x0000FF}


def test_slices_that_each_carry_their_whole_stacks_ome_description_are_stacked(tmp_path):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 3}
    tifffile.imwrite(tmp_path / "whole.ome.tif", VOLUME.T, metadata=sizes)
    description = tifffile.tiffcomment(tmp_path / "whole.ome.tif").encode()
    for z, layer in enumerate(VOLUME.T):
        tifffile.imwrite(tmp_path / f"s{z}.tif", layer, description=description, metadata=None)
    assert read_as(tmp_path / "s*.tif", VOLUME).spacing == (1, 1, 3)
