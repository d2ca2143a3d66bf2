"""A rank's header work and file opens go with its own slices, not with the whole stack."""

import collections
import io
import pickle
from unittest import mock

import numpy as np
import PIL.Image
import pytest
import tifffile
from support import SOFT, STIFF, TWO_PHASES, random_labels

import rpm_hpc as rh
from rpm_hpc.microstructure.readers import read_image
from rpm_hpc.microstructure.readers.formats.pictures import tiff_pages

PER_RANK = 2


def pages(folder, labels):
    with tifffile.TiffWriter(folder / "a.tif") as writer:
        for layer in labels.T:
            writer.write(layer, compression="zlib")
    return folder / "a.tif"


def stack(**keys):
    def write(folder, labels):
        tifffile.imwrite(folder / "a.tif", labels.T, metadata={"axes": "ZYX"}, **keys)
        return folder / "a.tif"

    return write


def slices(ending, mode="L"):
    def write(folder, labels):
        for z, layer in enumerate(labels.T):
            PIL.Image.fromarray(layer).convert(mode).save(folder / f"s{z}.{ending}")
        return folder

    return write


STACKS = {"pages": pages, "imagej": stack(imagej=True), "ome": stack(ome=True), "shaped": stack()}
FOLDERS = {"tiff_slices": slices("tif"), "png_slices": slices("png"), "palette_slices": slices("png", "P")}
WRITERS = STACKS | FOLDERS


@pytest.fixture
def counts(monkeypatch):
    counter = collections.Counter()

    def count(owner, name, key):
        original = getattr(owner, name)

        def counted(*arguments, **keywords):
            counter[key] += 1
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counted)

    count(tifffile.TiffPage, "__init__", "headers")
    count(tifffile.FileHandle, "read", "reads")
    count(tifffile.FileHandle, "open", "opens")
    count(PIL.Image, "open", "opens")
    count(io, "open", "opens")
    return counter


def last_ranks_work(folder, kind, ranks, counts, opened):
    """What the last of ``ranks`` ranks does for its slab. ``opened(path)`` returns how it gets the image."""
    labels = random_labels((6, 5, PER_RANK * ranks)).astype(np.uint8)
    (folder / str(ranks)).mkdir()
    get = opened(WRITERS[kind](folder / str(ranks), labels))
    counts.clear()
    slab = get().cropped([(0, 6), (0, 5), (PER_RANK * (ranks - 1), PER_RANK * ranks)])
    np.testing.assert_array_equal(slab, labels[:, :, -PER_RANK:])
    return dict(counts)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_rank_that_is_handed_the_opened_image_works_alike_on_4_16_and_64_ranks(tmp_path, counts, kind):
    def handed(path):
        message = pickle.dumps(read_image(path))
        return lambda: pickle.loads(message)

    work = [last_ranks_work(tmp_path, kind, ranks, counts, handed) for ranks in (4, 16, 64)]
    assert work[0] == work[1] == work[2] and work[0]["opens"] > 0


# Whoever opens slices with palettes must compare them all.
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "palette_slices"])
def test_a_rank_that_opens_the_image_itself_parses_and_opens_no_more_on_64_ranks_than_on_4(tmp_path, counts, kind):
    few, many = (last_ranks_work(tmp_path, kind, n, counts, lambda path: lambda: read_image(path)) for n in (4, 64))
    assert few["opens"] == many["opens"] > 0 and few.get("headers") == many.get("headers")


@pytest.mark.mpi
def test_one_rank_opens_a_stack_for_all(comm, folder, counts):
    labels = random_labels((6, 5, 24)).astype(np.uint8)
    image = comm.bcast(read_image(pages(folder, labels)) if comm.rank == 0 else None)
    counts.clear()
    cell = rh.Cell(image, {0: SOFT, 1: STIFF}, comm=comm, decomposition="slab")
    np.testing.assert_array_equal(cell.rows.T, labels[cell.block])
    assert len(cell.rows) <= counts["headers"] <= len(cell.rows) + 1  # and the first page, on opening the file


@pytest.mark.mpi
def test_in_a_run_only_the_first_rank_follows_the_chain_of_pages(comm, folder, monkeypatch):
    if comm.rank == 0:
        pages(folder, random_labels((6, 5, 24)).astype(np.uint8))
        (folder / "case.toml").write_text(f'microstructure.file = "a.tif"\nsolver.tolerance = 0.3\n{TWO_PHASES}')
    comm.Barrier()
    walks = mock.Mock(wraps=tiff_pages.page_offsets)
    monkeypatch.setattr(tiff_pages, "page_offsets", walks)
    assert rh.run("case.toml").summary["grid"] == [6, 5, 24]
    assert walks.call_count == (1 if comm.rank == 0 else 0)
