"""Other constants, or more phases, cost no further trace; and no law is ever taken for another."""

import dataclasses
import functools
import types

import numpy as np
import paths
import pytest
import scipy.special
from paths import WINDING, metal, point
from support import apart, long, random_labels

import rpm_hpc as rh
from rpm_hpc.compiled.control import interpolate
from rpm_hpc.compiled.trace import Trace
from rpm_hpc.equations.phase_laws import phase_laws
from rpm_hpc.operators.phase_points import groups_of

PULL = [{"strain": {"xx": 0.01}, "increments": 1}]


@pytest.fixture
def traces(monkeypatch):
    """Gains an entry whenever a law is traced, for its fingerprint or for a kernel."""
    made, begin = [], Trace.__init__

    def counted(trace, *arguments):
        made.append(trace)
        begin(trace, *arguments)

    monkeypatch.setattr(Trace, "__init__", counted)
    return made


def softening(strain, stiffness, shear, limit, exponent, strains, factors, terms):
    factor = interpolate(strain[0], strains, factors) / (1 + (strain[0] / limit) ** exponent)
    return factor * stiffness @ strain + sum(shear * strain for _ in range(terms))


def material(kind, number):
    """Each ``number`` gives other moduli and other constants, and a curve of another length."""
    x = 1 + number / 100
    table = {"strains": [0, 0.1 * x], "factors": [x, x / 2]}
    keys = {
        "plasticity": {"plasticity": {"yield_stress": 0.2 * x, "hardening": 2.0 * x}},
        "curve": {"plasticity": {"curve": [[p / 100, x * (0.2 + p / 50)] for p in range(2 + number)]}},
        "creep": {"creep": {"rate": 1e-3 * x, "stress": 0.2, "exponent": 3 * x}},
        "python": {"law": {"function": softening, "limit": x, "exponent": 2 + number % 2, "terms": 2, **table}},
    }
    return rh.Isotropic(70.0 * x, 0.3 / x, **keys[kind])


@pytest.mark.parametrize("kind", ["curve", "creep", "python"])
def test_other_constants_cost_no_further_trace(kind, traces):
    first = rh.follow(point(material(kind, 0)), PULL)
    traces.clear()
    second = rh.follow(point(material(kind, 31)), PULL)
    assert not traces
    assert apart(second.stress, first.stress) > 0.01


@pytest.mark.parametrize("kind", ["plasticity", long("curve"), long("python")])
def test_two_hundred_phases_of_one_law_share_one_kernel_and_keep_their_own_constants(kind, traces):
    def layers(count):
        """Under a strain along them, and with one Poisson's ratio, each layer is as it would be alone."""
        phases = {n: dataclasses.replace(material(kind, n), poisson=0.3) for n in range(count)}
        cell = rh.Cell(np.tile(np.arange(count)[:, None, None], (1, 2, 2)), phases)
        return phases, rh.follow(cell, [{"strain": {"yz": 0.01}, "increments": 1}])

    layers(8)
    traces.clear()
    phases, path = layers(200)
    assert not traces
    assert [len(group) for group in groups_of(phase_laws(path.cell, 200))] == [200, 1]
    for n in (0, 77, 199):
        alone = rh.follow(point(phases[n]), [{"strain": {"yz": 0.01}, "increments": 1}])
        assert path.increments[0]["phases"][n]["stress"]["yz"] == pytest.approx(alone.stress[0, 3], rel=1e-10)


@pytest.mark.long
@pytest.mark.mpi
def test_grains_of_many_phases_expand_and_turn_each_in_their_own_way():
    random, law = np.random.default_rng(3), {"law": {"function": lambda strain, stiffness: stiffness @ strain}}
    crystals = [
        rh.Cubic(168 + n, 121, 75 - n, euler_degrees=random.uniform(0, 90, 3), expansion=random.uniform(0, 1e-5, 3))
        for n in range(8)
    ]
    labels, load = random_labels((5, 2, 2), phases=8), {"strain": {"xx": 0.001}, "temperature_change": 100}
    linear = rh.solve(rh.Cell(labels, dict(enumerate(crystals))), **load, tolerance=1e-10)
    for keys in (law, {}):
        cell = rh.Cell(labels, {n: dataclasses.replace(crystal, **keys) for n, crystal in enumerate(crystals)})
        path = rh.follow(cell, [load | {"increments": 1}], tolerance=1e-10, threads=2)
        assert apart(path.field("stress", gather=True), linear.field("stress", gather=True)) < 1e-8


@pytest.mark.parametrize("rows", [1, 2, 3, 500])
def test_a_curve_of_any_length_matches_an_independent_integration(rows):
    strains = 0.012 * np.linspace(0, 1, rows) ** 2
    stresses = 0.2 + np.cumsum(np.random.default_rng(rows).uniform(0, 0.1 / rows, rows))
    path = rh.follow(point(metal(plasticity={"curve": np.column_stack([strains, stresses]).tolist()})), WINDING)
    truth = paths.flowing(lambda p, dp, dt: np.interp(p + dp, strains, stresses))
    assert apart(path.stress, paths.at_one_point(truth, path.strain, dt=0.2)) < 1e-12


def of_every_kind(strain, stiffness, mode, on, count, index, plain, argument, matrix, nested, zero, power, table):
    factor = {"a": 2.0, "b": 3.0}[mode] * (1.5 if on else 1) * float(plain) * scipy.special.gamma(argument)
    for _ in range(count):
        factor = factor * 1.1
    factor = factor * np.linalg.svd(matrix)[1][0] * nested["pair"][1] + zero * np.sqrt(strain[index] - 1)
    return stiffness @ strain * (factor + (strain[index] - 2) ** power + interpolate(strain[index], *table))


@pytest.mark.parametrize(("mode", "count", "power"), [("a", 2, 3), long("b", 3, -2)])
def test_constants_that_must_be_plain_numbers_are_compiled_in(mode, count, power):
    """A negative base has a whole power, and a constant of 0 removes a term that is not a number."""
    table = [np.linspace(0, 1, 100), np.linspace(1, 4, 100)]
    constants = {"mode": mode, "on": True, "count": count, "index": 0, "plain": 2.0, "argument": 4, "zero": 0.0}
    constants |= {"matrix": [[3, 0], [0, 1]], "nested": {"pair": (1, 0.5)}, "power": power, "table": table}
    path = rh.follow(point(metal(law={"function": of_every_kind, **constants})), PULL)
    factor = {"a": 2, "b": 3}[mode] * 1.5 * 2 * 6 * 1.1**count * 3 * 0.5 + (-1.99) ** power + 1.03
    assert path.stress[0, 0] == pytest.approx(factor * paths.hooke(np.diag([0.01, 0, 0]))[0, 0], rel=1e-12)


def test_a_constant_whose_eigenvalues_are_taken_is_compiled_in_and_the_others_are_not():
    def update(strain, matrix, factor):
        return factor * np.linalg.eigvalsh(matrix)[0] * strain

    def code(matrix, factor):
        return metal(law={"function": update, "matrix": matrix, "factor": factor}).behaviour.code

    matrix = 1 + np.diag([1.0, 2, 3, 4])
    assert code(matrix, 2.0) == code(matrix, 3.0)
    assert code(matrix, 2.0) != code(2 * matrix, 2.0)


def by_type(strain, factor):
    return strain * (factor if isinstance(factor, float) else 1.0)


def by_error(strain, factor):
    try:
        return strain * float(factor)
    except TypeError:
        return strain


@pytest.mark.parametrize("function", [by_type, by_error])
def test_a_function_that_would_notice_a_stand_in_gets_plain_numbers(function):
    path = rh.follow(point(metal(law={"function": function, "factor": 3.0})), PULL)
    assert path.stress[0, 0] == pytest.approx(0.03)


def test_a_table_that_does_not_rise_is_refused_after_one_that_does():
    keys = material("python", 0).law
    with pytest.raises(rh.InputError, match="the first of which rises"):
        metal(law=keys | {"strains": [0, -0.1]})


@dataclasses.dataclass
class Holder:
    value: float


def with_globals(source, **names):
    exec(f"def update(strain):\n    return strain * {source}", names)
    return names["update"]


def module_with(value):
    module = types.ModuleType("mine")
    module.value = value
    return module


#: Each makes a function that multiplies the strain by x, from the same code whatever x is.
WAYS = {
    "closure": lambda x: lambda strain: strain * x,
    "default": lambda x: lambda strain, factor=x: strain * factor,
    "global": lambda x: with_globals("X", X=x),
    "array": lambda x: with_globals("X[1000]", X=np.insert(np.zeros(2000), 1000, x)),
    "nested code": lambda x: with_globals("sum(X for _ in [0])", X=x),
    "helper's closure": lambda x: with_globals("helper()", helper=lambda: x),
    "helper's global": lambda x: with_globals("helper(1.0)", helper=with_globals("X", X=x)),
    "partial": lambda x: with_globals("helper(1.0)", helper=functools.partial(np.multiply, x)),
    "module": lambda x: with_globals("mine.value", mine=module_with(x)),
    "object": lambda x: with_globals("holder.value", holder=Holder(x)),
    "method": lambda x: with_globals("get(0)", get={0: x}.get),
}


@pytest.mark.parametrize("way", WAYS)
def test_functions_that_differ_only_in_what_they_refer_to_are_not_confused(way):
    for x in (3.0, 5.0):
        path = rh.follow(point(metal(law={"function": WAYS[way](x)})), PULL)
        assert path.stress[0, 0] == pytest.approx(0.01 * x)


def test_a_global_that_changes_between_two_paths_counts():
    function = with_globals("X", X=3.0)
    cell = point(metal(law={"function": function}))
    rh.follow(cell, PULL)
    function.__globals__["X"] = 5.0
    assert rh.follow(cell, PULL).stress[0, 0] == pytest.approx(0.05)
