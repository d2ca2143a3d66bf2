"""Materials and steps for the tests of load paths, and an integration of their laws that shares no code with them."""

import numpy as np
from scipy.optimize import brentq, fsolve

import rpm_hpc as rh

YOUNG, POISSON, YIELD = 70.0, 0.3, 0.2
SHEAR, BULK = YOUNG / 2 / (1 + POISSON), YOUNG / 3 / (1 - 2 * POISSON)
CERAMIC = rh.Isotropic(400.0, 0.2)
NAMES = ("xx", "yy", "zz", "yz", "xz", "xy")
PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))

# Turns twice, so that no two increments are parallel for long.
CORNERS = 1e-3 * np.array([[6, -2, -1, 0, 1, 0], [6, -2, -1, 4, 1, 5], [-5, 3, 1, 0, -2, 1]])
WINDING = [{"strain": dict(zip(NAMES, corner)), "increments": 3, "time": 0.6} for corner in CORNERS.tolist()]

# Parts of a case file.
PHASES = """
[[phase]]
label = 0
young = 70.0
poisson = 0.3
plasticity = { yield_stress = 0.2, hardening = 2.0 }

[[phase]]
label = 1
young = 400.0
poisson = 0.2
"""
PULL = "[[step]]\nstrain = { xx = 0.008 }\nstress = { yy = 0, zz = 0, yz = 0, xz = 0, xy = 0 }\nincrements = 3\n"
RELEASE = "[[step]]\nstress = { xx = -0.4 }\nincrements = 2\ntime = 4\n"


def metal(**law):
    return rh.Isotropic(YOUNG, POISSON, **law)


def plastic(**keys):
    return metal(plasticity={"yield_stress": YIELD, **keys})


def point(material):
    return rh.Cell(np.zeros((2, 2, 2), int), {0: material})


def laminate(first, second):
    """Layers across x, a third of them the ``second``."""
    return rh.Cell(np.tile(np.array([0, 1, 0])[:, None, None], (1, 2, 2)), {0: first, 1: second})


def tension(strain, increments=None, names=NAMES, **more):
    return {"strain": {"xx": strain}, "stress": dict.fromkeys(names[1:], 0), "increments": increments, **more}


def matrix(components):
    tensor = np.zeros((3, 3))
    for (i, j), value in zip(PAIRS, components):
        tensor[i, j] = tensor[j, i] = value
    return tensor


def components(tensor):
    return np.array([tensor[pair] for pair in PAIRS])


def deviator(tensor):
    return tensor - np.trace(tensor) / 3 * np.eye(3)


def hooke(strain, bulk=BULK, shear=SHEAR):
    return bulk * np.trace(strain) * np.eye(3) + 2 * shear * deviator(strain)


def flowing(resistance, kinematic=0.0):
    """Backward Euler, by bracketing, for a solid that flows at the von Mises stress ``resistance(p, dp, dt)``."""

    def law(strain, state, dt):
        inelastic, back, p = state or (np.zeros((3, 3)), np.zeros((3, 3)), 0.0)
        relative = deviator(hooke(strain - inelastic)) - back
        size = np.sqrt(1.5 * np.sum(relative**2))

        def excess(dp):
            return size - (3 * SHEAR + kinematic) * dp - resistance(p, dp, dt)

        dp = brentq(excess, 0, size / 3 / SHEAR, xtol=1e-18) if excess(0) > 0 else 0.0
        flow = 1.5 * dp * relative / size if dp else 0 * strain
        return hooke(strain - inelastic - flow), (inelastic + flow, back + 2 / 3 * kinematic * flow, p + dp)

    return law


def hereditary(times, shear, bulk):
    """Boltzmann's integral over the whole history, which is linear between its points."""

    def law(strain, state, dt):
        history = [*(state or [(0.0, np.zeros((3, 3)))])]
        history.append((history[-1][0] + dt, strain))
        now, stress = history[-1][0], np.zeros((3, 3))
        for (start, before), (end, after) in zip(history, history[1:]):  # noqa: RUF007
            tau = np.array(times)
            left = tau * (np.exp((end - now) / tau) - np.exp((start - now) / tau)) / (end - start)
            stress += hooke(after - before, BULK * (1 - (1 - left) @ bulk), SHEAR * (1 - (1 - left) @ shear))
        return stress, history

    return law


def at_one_point(law, strains, dt):
    state, stresses = None, []
    for strain in strains:
        stress, state = law(matrix(strain), state, dt)
        stresses.append(components(stress))
    return np.array(stresses)


def in_a_laminate(law, strains, dt):
    """Beside a third of ceramic: the strain jumps by sym(a x), with the ``a`` that balances the tractions."""
    state, stresses, jump = None, [], np.zeros(3)

    def layers(jump, mean, state):
        step = (np.outer(jump, [1, 0, 0]) + np.outer([1, 0, 0], jump)) / 2
        return *law(mean + step / 3, state, dt), hooke(mean - 2 * step / 3, 400 / 1.8, 400 / 2.4)

    def misfit(jump, mean, state):
        soft, _, stiff = layers(jump, mean, state)
        return (soft - stiff)[0]

    for mean in map(matrix, strains):
        jump = fsolve(misfit, jump, (mean, state), xtol=1e-12, full_output=True)[0]
        assert abs(misfit(jump, mean, state)).max() < 1e-12
        soft, state, stiff = layers(jump, mean, state)
        stresses.append(components(2 * soft + stiff) / 3)
    return np.array(stresses)
