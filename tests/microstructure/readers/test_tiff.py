import numpy as np
import PIL.Image
import pytest
import tifffile
from formats import LAYER, VOLUME, read_as, refused


def imagej(path, values, resolution=(1, 1), resolutionunit=None, **metadata):
    tifffile.imwrite(path, values, imagej=True, resolution=resolution, resolutionunit=resolutionunit, metadata=metadata)
    return path


@pytest.mark.parametrize(
    ("keys", "spacing"),
    [
        ({"resolution": (1 / 500, 1 / 250), "spacing": 2, "unit": "nm", "zunit": "um"}, (500, 250, 2000)),
        ({"resolution": (2, 1000), "spacing": 2, "unit": "\\u00B5m", "yunit": "mm"}, (0.5, 1, 2)),
        ({"resolution": (1e4, 1e4), "resolutionunit": "CENTIMETER", "spacing": 3, "unit": "um"}, (1e-4, 1e-4, 3e-4)),
        ({"spacing": 4}, (1, 1, 4)),
    ],
)
def test_imagej_may_give_each_axis_its_own_unit(tmp_path, keys, spacing):
    image = read_as(imagej(tmp_path / "a.tif", VOLUME.T, axes="ZYX", **keys), VOLUME)
    assert image.spacing == pytest.approx(spacing)


def test_ome_sizes_are_in_micrometres_unless_they_say_otherwise(tmp_path):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm", "PhysicalSizeZ": 0.002}
    tifffile.imwrite(tmp_path / "a.ome.tif", VOLUME.T, metadata={"axes": "ZYX", **sizes, "PhysicalSizeZUnit": "mm"})
    image = read_as(tmp_path / "a.ome.tif", VOLUME)
    assert (image.spacing, image.unit) == ((0.5, 0.25, 2), "µm")


def test_the_positions_of_ome_planes_give_the_step_along_z(tmp_path):
    planes = {"PositionZ": [3.0 * z for z in range(5)], "PositionZUnit": ["µm"] * 5}
    metadata = {"axes": "ZYX", "PhysicalSizeX": 1.5, "PhysicalSizeY": 1.5, "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", VOLUME.T, metadata=metadata)
    assert read_as(tmp_path / "a.ome.tif", VOLUME).spacing == (1.5, 1.5, 3)


def test_units_that_cannot_be_compared_and_a_missing_step_get_notes(tmp_path):
    path = imagej(tmp_path / "a.tif", VOLUME.T, axes="ZYX", spacing=2, unit="um", zunit="sec")
    assert read_as(path, VOLUME, "cannot be compared.*z in sec").spacing is None
    path = imagej(tmp_path / "a.tif", VOLUME.T, (4, 4), axes="ZYX", unit="um")
    assert read_as(path, VOLUME, "no spacing along z").spacing == (0.25, 0.25, 0.25)


def test_tifffiles_own_description_gives_axes_and_spacing(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, metadata={"axes": "XYZ", "spacing": [1, 2, 3]})
    assert read_as(tmp_path / "a.tif", VOLUME).spacing == (1, 2, 3)
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.T, resolution=(2, 2), metadata={"spacing": 3})
    assert read_as(tmp_path / "a.tif", VOLUME).spacing == (0.5, 0.5, 3)


WRITERS = [{"imagej": True}, {"ome": True}, {}]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("axis", "word"), [("C", "channel"), ("T", "time")])
def test_channels_and_times_are_slices_only_on_request(tmp_path, writer, axis, word):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VOLUME.T, metadata={"axes": f"{axis}YX"}, **writer)
    refused(path, f'several {word}s; set microstructure.dataset to one of {word}1.*axes = "zyx"')
    read_as(path, VOLUME[:, :, 1], dataset=f"{word} 2")
    read_as(path, VOLUME, f"{word}s .* are read as slices", axes="zyx")


@pytest.mark.parametrize("writer", WRITERS)
def test_dataset_picks_one_stack_of_a_hyperstack(tmp_path, writer):
    stacks = np.arange(6, dtype=np.uint8).reshape(3, 1, 2, 1, 1) * 10 + VOLUME.T[None, :, None]
    tifffile.imwrite(tmp_path / "a.tif", stacks, metadata={"axes": "TZCYX"}, **writer)
    refused(tmp_path / "a.tif", "hyperstack with several times and channels", axes="zyx")
    refused(tmp_path / "a.tif", "no dataset 'time4'", dataset="time4")
    read_as(tmp_path / "a.tif", VOLUME + 40, dataset="time3/channel1")


@pytest.mark.parametrize("ome", [True, False])
def test_further_images_are_not_stacked_onto_the_first(tmp_path, ome):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as writer:
        writer.write(VOLUME.T, metadata={"axes": "ZYX"})
        writer.write(VOLUME[1:].T + 1, metadata={"axes": "ZYX"})
    refused(tmp_path / "a.tif", "several images.*image1, image2")
    read_as(tmp_path / "a.tif", VOLUME, dataset="image1")
    read_as(tmp_path / "a.tif", VOLUME[1:] + 1, dataset="image2")


def test_a_stack_that_was_appended_in_parts_is_joined_on_request(tmp_path):
    for part in (VOLUME.T[:2], VOLUME.T[2:]):
        tifffile.imwrite(tmp_path / "a.tif", part, append=True, photometric="minisblack")
    refused(tmp_path / "a.tif", 'several images.*axes = "zyx"')
    read_as(tmp_path / "a.tif", VOLUME, "images .* are read as slices", axes="zyx")


def test_samples_that_are_no_colours_are_channels(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.transpose(1, 0, 2), photometric="minisblack", planarconfig="contig")
    refused(tmp_path / "a.tif", "several channels")
    read_as(tmp_path / "a.tif", VOLUME[:, :, 3], dataset="channel4")
    PIL.Image.new("CMYK", (4, 4)).save(tmp_path / "a.tif")
    refused(tmp_path / "a.tif", "colour space SEPARATED; save it in grey levels or RGB")


def test_three_slices_that_were_written_as_colours_get_a_note(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.T[:3], photometric="rgb", planarconfig="separate")
    read_as(tmp_path / "a.tif", VOLUME[:, :, :3] @ [1 << 16, 1 << 8, 1], "read as colours.*minisblack")


def ome_set(folder, names, companion=False):
    """One file per slice, as in the OME-TIFF specification's section on multi-file sets."""
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    runs = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="7" SizeY="6" SizeZ="5" '
        f'SizeC="1" SizeT="1" PhysicalSizeX="1" PhysicalSizeY="1" PhysicalSizeZ="4">{runs}</Pixels></Image>'
    )
    if companion:
        (folder / "a.companion.ome").write_text(start.format("all") + image + "</OME>")
        image = '<BinaryOnly MetadataFile="a.companion.ome" UUID="urn:uuid:all"/>'
    for z, name in enumerate(names):
        tifffile.imwrite(folder / name, VOLUME.T[z], description=start.format(z) + image + "</OME>", metadata=None)


@pytest.mark.parametrize("companion", [False, True])
def test_one_ome_file_per_slice_is_stacked_as_its_description_says(tmp_path, companion):
    names = [f"s{number}.ome.tif" for number in (3, 1, 4, 0, 2)]
    ome_set(tmp_path, names, companion)
    for path in (tmp_path, tmp_path / "*.tif", tmp_path / "s4.ome.tif"):
        assert read_as(path, VOLUME).spacing == (1, 1, 4)
    refused(tmp_path / "s[01].ome.tif", "only a part of a set")
    (tmp_path / "s2.ome.tif").unlink()
    refused(tmp_path, "s2.ome.tif is missing")


def test_a_bilevel_file_gives_its_stored_bits_and_says_if_0_is_white(tmp_path):
    bits = LAYER > 0
    tifffile.imwrite(tmp_path / "a.tif", bits.T, photometric="minisblack")
    assert read_as(tmp_path / "a.tif", bits).palette == {0: 0, 1: 0xFFFFFF}
    tifffile.imwrite(tmp_path / "a.tif", bits.T, photometric="miniswhite")
    assert read_as(tmp_path / "a.tif", bits, "shows 0 as white").palette == {0: 0xFFFFFF, 1: 0}


@pytest.mark.parametrize("odd", [{"photometric": "miniswhite"}, {"data": LAYER.T[1:]}, {"data": LAYER.T.astype("u2")}])
def test_a_page_unlike_the_first_is_refused(tmp_path, odd):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for z in range(3):
            writer.write(**{"data": LAYER.T, "metadata": None} | (odd if z == 1 else {}))
    refused(tmp_path / "a.tif", "page 2 differs from the first")


def test_thumbnails_and_the_orientation_tag_get_notes(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(LAYER.T[::2, ::2], subfiletype=1, metadata=None)
        writer.write(VOLUME.T, metadata=None, extratags=[(274, "H", 1, 4, False)])
    read_as(tmp_path / "a.tif", VOLUME, "1 thumbnails", "orientation 4")


@pytest.mark.parametrize("writer", WRITERS)
def test_a_stack_with_fewer_pages_than_it_describes_is_refused(tmp_path, writer):
    tifffile.imwrite(tmp_path / "whole.tif", VOLUME.T, metadata={"axes": "ZYX"}, **writer)
    description = tifffile.tiffcomment(tmp_path / "whole.tif").encode()
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.T[:2], description=description, metadata=None)
    refused(tmp_path / "a.tif", "counts 5 (pages|planes), but")


@pytest.mark.parametrize(
    ("writer", "layers", "note"),
    [({"imagej": True}, 5, "5 pages, which are all read"), ({"ome": True}, 2, "3 pages that .* left out")],
)
def test_a_stack_with_more_pages_than_it_describes_gets_a_note(tmp_path, writer, layers, note):
    tifffile.imwrite(tmp_path / "part.tif", VOLUME.T[:2], metadata={"axes": "ZYX"}, **writer)
    description = tifffile.tiffcomment(tmp_path / "part.tif").encode()
    tifffile.imwrite(tmp_path / "a.tif", VOLUME.T, description=description, metadata=None)
    read_as(tmp_path / "a.tif", VOLUME[:, :, :layers], note)


def test_a_stack_behind_one_header_that_lost_its_description_gets_a_note(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.zeros((6, 512, 512), np.uint8), imagej=True, truncate=True, metadata={"axes": "ZYX"})
    path.write_bytes(path.read_bytes().replace(b"ImageJ=", b"Edited="))
    read_as(path, np.zeros((512, 512)), f"{5 * 512**2} bytes after its only page")
