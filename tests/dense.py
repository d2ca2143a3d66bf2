"""An independent finite-element solve: Gauss points, Voigt notation, one dense matrix."""

import itertools

import numpy as np

PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


def isotropic(young, poisson):
    """The 6 x 6 Voigt stiffness."""
    shear, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    matrix = np.diag([2 * shear] * 3 + [shear] * 3)
    matrix[:3, :3] += lame
    return matrix


def plane_strain(matrix):
    return matrix[np.ix_([0, 1, 5], [0, 1, 5])]


def plane_stress(matrix):
    return np.linalg.inv(plane_strain(np.linalg.inv(matrix)))


def _strain_matrix(point, spacing, conduction):
    dimension = len(spacing)
    signs = np.array(list(itertools.product((-1, 1), repeat=dimension)))
    factors = (1 + signs * point) / 2
    gradient = np.array([signs[:, a] / h * np.delete(factors, a, 1).prod(1) for a, h in enumerate(spacing)])
    if conduction:
        return gradient
    matrix = np.zeros((len(PAIRS[dimension]), len(signs), dimension))
    for row, (i, j) in enumerate(PAIRS[dimension]):
        matrix[row, :, i], matrix[row, :, j] = gradient[j], gradient[i]
    return matrix.reshape(len(matrix), -1)


def element_matrix(stiffness, spacing, conduction, element):
    dimension = len(spacing)
    centre = _strain_matrix(np.zeros(dimension), spacing, conduction)
    matrix = centre.T @ stiffness @ centre
    if element == "hex8s" and not conduction:
        unit = np.array([i == j for i, j in PAIRS[dimension]], float)
        deviator = np.eye(len(unit)) - np.outer(unit, unit) / dimension
        stiffness = deviator @ stiffness @ deviator
    share = {"hex8r": 0, "hex8": 1, "hex8s": 0.1}[element]
    for point in itertools.product((-(3**-0.5), 3**-0.5), repeat=dimension):
        rest = _strain_matrix(np.array(point), spacing, conduction) - centre
        matrix += share * rest.T @ stiffness @ rest / 2**dimension
    return centre, matrix


def solve(labels, stiffness, element="hex8", spacing=None):
    """The effective matrix, and the centre strain [x, y(, z), component, load] under unit Voigt strains."""
    dimension, size = labels.ndim, len(next(iter(stiffness.values())))
    conduction = size == dimension
    unknowns = 1 if conduction else dimension
    elements = {k: element_matrix(c, spacing or [1] * dimension, conduction, element) for k, c in stiffness.items()}
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    matrix, forces = np.zeros((labels.size * unknowns,) * 2), np.zeros((labels.size * unknowns, size))
    places = {}
    for voxel in np.ndindex(labels.shape):
        nodes = np.ravel_multi_index((corners + voxel).T, labels.shape, mode="wrap")
        places[voxel] = dofs = (nodes[:, None] * unknowns + np.arange(unknowns)).ravel()
        centre, local = elements[labels[voxel]]
        np.add.at(matrix, np.ix_(dofs, dofs), local)
        np.add.at(forces, dofs, -centre.T @ stiffness[labels[voxel]])
    inverse = np.linalg.pinv(matrix, rcond=1e-12, hermitian=True)
    u = inverse @ forces
    for _ in range(3):  # iterative refinement, for high contrast
        u += inverse @ (forces - matrix @ u)
    strain = np.array([np.eye(size) + centre @ u[dofs] for dofs in places.values()])
    stress = np.array([stiffness[label] for label in labels.ravel()]) @ strain
    return stress.mean(axis=0), strain.reshape(*labels.shape, size, size)
