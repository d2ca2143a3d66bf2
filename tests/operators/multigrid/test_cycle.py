"""The cycle as a matrix, beside the stiffness matrix of the stencil."""

from unittest import mock

import numpy as np
import pytest
from support import apart, long

from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.operators.discretizations import Displacement, Elements, Medium
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.multigrid import cycle
from rpm_hpc.operators.multigrid.axes import Axis, Face
from rpm_hpc.operators.multigrid.elements import element_couplings
from rpm_hpc.operators.stiffness import AnisotropicStiffness, IsotropicStiffness
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.physics import physics_named


@pytest.fixture(autouse=True)
def deep_hierarchies():
    """So that grids of a few hundred voxels have several smoothed levels."""
    with mock.patch.object(cycle, "_DIRECT_UNKNOWNS", 20):
        yield


class Sample:
    """Random voxels: void, soft and stiff. Along the axes in ``walls`` (z, y, x) the last layer is padding."""

    def __init__(self, shape, solid, *, physics="elasticity", walls=(), mpi=None, layout="auto", **options):
        random, self.physics = np.random.default_rng(len(shape)), physics_named(physics, len(shape))
        self.grid = grid = Decomposition(Communicator(mpi), shape, layout)
        rows = random.choice(3, grid.extent, p=[1 - solid, solid / 2, solid / 2]).astype(np.uint8)
        for axis in walls:
            np.moveaxis(rows, axis, 0)[-1] = 0
        stiff, form = self.physics.isotropic(1.0, 0.4), IsotropicStiffness
        if options.get("triclinic"):
            root = random.normal(size=stiff.shape)
            stiff, form = root @ root.T / 10 + stiff / 10, AnisotropicStiffness
        spacing, element = [1.0, 0.8, 0.5][: len(shape)], ELEMENTS[options.get("element", "hex8s")]
        table, periodic = np.array([0 * stiff, stiff / 50, stiff]), Boundary.of("periodic", len(shape))
        medium = Medium.padded(grid, periodic, spacing, rows[grid.block], form(self.physics), table)
        self.stencil, self.real = Elements(medium, element, Threads()), options.get("real", "float64")
        edges = [*spacing, 1.0][:3][::-1]
        axes = [Axis(np.arange(n), n, axis not in walls, edges[axis]) for axis, n in enumerate(grid.extent)]
        threads = Threads(options.get("threads", 1))
        self.multigrid = cycle.Multigrid(element_couplings(medium, element), axes, self.real, threads)
        self.shape = (self.physics.unknowns, *grid.extent)

    def cycle(self, force, faces=()):
        local = force.reshape(self.shape)[:, *self.grid.block].astype(self.real)
        out = np.full_like(local, np.nan)
        self.multigrid.apply(local, out, faces)
        return self.grid.gather(out).ravel().astype(float)

    def stiffness(self, u):
        out = np.empty(self.shape)
        unfixed = np.zeros((self.physics.unknowns, self.physics.dimension), bool)
        self.stencil.forces(Displacement(u.reshape(self.shape), np.zeros(self.physics.size), None, unfixed), out)
        return out.ravel()

    def matrices(self, faces=()):
        units = np.eye(np.prod(self.shape))
        return np.array([self.cycle(unit, faces) for unit in units]), np.array([self.stiffness(unit) for unit in units])


def spectrum(inverse, stiffness):
    """Of the preconditioned matrix, on the displacements that have energy."""
    values, vectors = np.linalg.eigh(stiffness)
    root = vectors[:, values > 1e-11] * np.sqrt(values[values > 1e-11])
    return np.linalg.eigvalsh(root.T @ inverse @ root)


@pytest.mark.parametrize(
    ("shape", "solid", "options"),
    [
        ((17, 13), 0.7, {}),
        ((23, 1), 0.8, {}),
        ((1, 1), 1.0, {}),
        long((19, 17), 0.2, {}),  # mostly dust and hinges
        long((9, 5, 7), 0.3, {}),
        long((2, 1, 37), 0.7, {}),
        long((9, 6, 5), 0.6, {"triclinic": True, "element": "hex8", "threads": 2}),
        long((11, 9, 7), 0.2, {"physics": "conduction"}),
        long((29, 23), 0.5, {"physics": "conduction", "triclinic": True}),
    ],
)
def test_the_cycle_is_symmetric_and_shrinks_every_error_that_has_energy(shape, solid, options):
    inverse, stiffness = Sample(shape, solid, **options).matrices()
    assert abs(inverse - inverse.T).max() <= 1e-9 * abs(inverse).max()
    assert np.linalg.eigvalsh(inverse)[0] >= -1e-9 * abs(inverse).max()
    values = spectrum(inverse, stiffness)
    # Galerkin matrices and convergent smoothers put the spectrum in (0, 1].
    assert np.all((values > 1e-7) & (values < 1 + 1e-6))


def test_one_hierarchy_serves_every_pattern_of_fixed_faces():
    sample = Sample((12, 9), 0.9, walls=(1, 2))
    for fixed in ([(0, 2), (1, 1)], [(1, 2), (0, 1)], []):  # a mirror's stretch and shear, and free faces
        faces = [Face(unknown, axis, point) for unknown, axis in fixed for point in (0, sample.shape[1 + axis] - 1)]
        moving = np.ones(sample.shape, bool)
        for face in faces:
            np.moveaxis(moving[face.unknown], face.axis, 0)[face.point] = False
        inverse, stiffness = sample.matrices(faces)
        moving = moving.ravel()
        assert not inverse[~moving].any()
        assert not inverse[:, ~moving].any()
        values = spectrum(inverse[np.ix_(moving, moving)], stiffness[np.ix_(moving, moving)])
        assert values[0] > 1e-3
        assert values[-1] < 1 + 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("shape", "walls"), [((23, 31), (1,)), ((9, 2), ()), long((10, 13, 18), (0,)), long((9, 3, 2), ())]
)
def test_the_cycle_does_not_depend_on_the_ranks(comm, layout, shape, walls):
    alone, together = (Sample(shape, 0.45, walls=walls, mpi=mpi, layout=layout) for mpi in (None, comm))
    faces = [Face(0, axis, point) for axis in walls for point in (0, alone.shape[1 + axis] - 1)]
    force = alone.stiffness(np.random.default_rng(0).normal(size=alone.shape))
    assert apart(together.cycle(force, faces), alone.cycle(force, faces)) < 1e-7


@pytest.mark.long
def test_single_precision_gives_the_same_strains_among_hinges_and_dust():
    single, double = (Sample((21, 18, 19), 0.2, real=real) for real in ("float32", "float64"))
    force = double.stiffness(np.random.default_rng(0).normal(size=double.shape))
    assert apart(double.stiffness(single.cycle(force)), double.stiffness(double.cycle(force))) < 1e-3
