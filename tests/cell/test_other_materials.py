"""A cell takes other materials, and is then the cell that would have been made of them."""

import dataclasses
import pickle

import numpy as np
import pytest
from support import apart, random_labels

import rpm_hpc as rh

LABELS = random_labels((8, 6), phases=3)
SOFT, STIFF = rh.Isotropic(1.0, 0.3, name="matrix"), rh.Isotropic(9.0, 0.2, expansion=1e-5)
SCALED = rh.Isotropic(4.0, 0.3, scale=[[0, 0.1], [2, 3.0]])
FIBRES = rh.TransverselyIsotropic(9, 2, 1, 0.3, 0.3, directions=np.random.default_rng(0).normal(size=(8, 6, 2)))


def grains(seed, c11=9.0):
    angles = np.random.default_rng(seed).uniform(0, 90, (3, 3))
    return rh.Cubic(c11, 3, 1, orientations=rh.Orientations.from_euler(angles, degrees=True))


class Counted:
    """An array that counts how often it is read."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim, self.reads = array, array.shape, array.dtype, array.ndim, 0

    def __getitem__(self, index):
        self.reads += 1
        return self.array[index]


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("first", "second", "options", "reads_again"),
    [
        (STIFF, rh.Isotropic(20.0, 0.1), {}, False),
        (STIFF, rh.Void(), {"boundary": "mirror"}, False),
        (rh.Void(), rh.Outside(), {"boundary": ["free", "periodic"]}, False),
        (grains(0), grains(1, c11=12.0), {}, False),
        (SCALED, dataclasses.replace(SCALED, young=7.0), {}, False),
        (FIBRES, dataclasses.replace(FIBRES, e1=30.0), {}, False),
        (SCALED, dataclasses.replace(SCALED, young=7.0), {"bin": 2}, False),
        (grains(0), grains(1), {"bin": 2}, False),
        (STIFF, grains(1), {}, True),
        (SCALED, dataclasses.replace(SCALED, scale=[[0, 1.0], [2, 0.0]]), {}, True),
        (STIFF, rh.Void(), {"bin": 2}, True),
    ],
)
def test_it_equals_a_new_cell_and_reads_the_image_only_where_it_must(comm, first, second, options, reads_again):
    image = Counted(LABELS)
    cell = rh.Cell(image, {0: SOFT, (1, 2): first}, comm=comm, **options)
    image.reads, before = 0, cell.table.stiffness.copy()
    changed = cell.with_materials({(1, 2): second})
    assert (comm.allreduce(image.reads) > 0) == reads_again
    fresh = rh.Cell(LABELS, {0: SOFT, (1, 2): second}, comm=comm, **options)
    found, truth = rh.effective(changed), rh.effective(fresh)
    assert apart(found.stiffness, truth.stiffness) < 1e-12
    assert changed.fractions == pytest.approx(truth.cell.fractions)
    assert np.array_equal(cell.table.stiffness, before)


def test_a_pickled_cell_takes_conductors_by_name_and_by_label():
    cell = pickle.loads(pickle.dumps(rh.Cell([[0, 1]], {0: SOFT, 1: STIFF})))
    changed = cell.with_materials({"matrix": rh.Conductor(1.0), 1: rh.Conductor(3.0)})
    assert rh.effective(changed).conductivity.diagonal() == pytest.approx([2, 1.5])  # in parallel and in series


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("materials", "words"),
    [
        ({7: SOFT}, "does not pick"),
        ({"fibre": SOFT}, "does not pick"),
        ({0: SOFT, "matrix": STIFF}, "each phase once"),
        ([SOFT], "must map"),
        ({0: rh.Conductor(1.0)}, "one physics"),
        ({0: rh.Void(), (1, 2): rh.Void()}, "every voxel is void"),
    ],
)
def test_materials_that_do_not_fit_are_refused(comm, materials, words):
    with pytest.raises(rh.InputError, match=words):
        rh.Cell(LABELS, {0: SOFT, (1, 2): STIFF}, comm=comm).with_materials(materials)
