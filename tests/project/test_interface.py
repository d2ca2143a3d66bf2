"""Whatever was written against a release keeps working: later releases may only add to its interface."""

import json
import pkgutil

import numpy as np
import pytest
from project import released
from support import ROOT

import rpm_hpc as rh
from rpm_hpc.case.case import Case

RELEASES = {
    release: json.loads((ROOT / "tests" / "project" / f"interface-{release}.json").read_text())
    for release in ("1.0", "1.1")
}
each_release = pytest.mark.parametrize("release", RELEASES)

# What each release added to case files: the keys of each table, as --set names it, and the words of each key.
CASE_KEYS = {
    "1.0": {
        "": "physics plane microstructure phase load solver output",
        "microstructure.": "file generator dataset shape dtype offset axes spacing crop",
        "phase.0.": "name label labels range color void young poisson bulk shear c11 c12 c44 e1 e2 e3 g12 g13 g23 "
        "nu12 nu13 nu23 stiffness conductivity expansion euler_degrees orientations angles",
        "load.": "strain stress temperature_change",
        "solver.": "method discretization tolerance criterion variant max_iterations n_max max_basis alpha beta "
        "reference decomposition precision threads",
        "solver.reference.": "young poisson bulk shear conductivity",
        "output.": "file fields checkpoint_seconds",
    },
    "1.1": {
        "": "units step",
        "units.": "stress length time temperature conductivity potential flux",
        "microstructure.": "boundary bin",
        "phase.0.": "outside c13 c33 dataset directions scale plasticity creep viscoelasticity law umat",
        "phase.0.plasticity.": "yield_stress hardening saturation saturation_rate curve kinematic",
        "phase.0.creep.": "rate stress exponent",
        "phase.0.viscoelasticity.": "times shear bulk",
        "phase.0.umat.": "library constants states initial name symbol temperature",
        "step.": "strain stress temperature_change time increments cycles table columns",
        "solver.": "preconditioner",
        "output.": "increments",
    },
}
PACKING_KEYS = "count radius fraction gap overlap seed"
GENERATOR_KEYS = {
    "1.0": {
        "inclusions": "inclusions",
        "spheres": PACKING_KEYS,
        "discs": PACKING_KEYS,
        "fibres": PACKING_KEYS + " axis",
        "fibers": PACKING_KEYS + " axis",
        "laminate": "fractions axis",
        "voronoi": "count seed",
        "gyroid": "fraction sheet cells",
    },
    "1.1": {"cylinder": "radius axis"},
}
CASE_WORDS = {
    "1.0": {
        "physics": "elasticity conduction",
        "plane": "strain stress",
        "phase.0.angles": "degrees radians",
        "solver.method": "rpm cg classical accelerated polarization gradient-flow "
        "rpm-classical rpm-accelerated rpm-polarization rpm-gradient-flow",
        "solver.discretization": "auto fourier hex8r hex8 hex8s",
        "solver.criterion": "residual paper",
        "solver.variant": "guarded paper",
        "solver.reference": "auto arithmetic geometric",
        "solver.decomposition": "auto slab pencil",
        "solver.precision": "auto single double",
    },
    "1.1": {
        "microstructure.boundary": "periodic mirror clamped free",
        "phase.0.angles": "rodrigues",
        "solver.discretization": "hex8b finite-volume",
        "solver.preconditioner": "auto green multigrid",
    },
}
# The words of output.fields, by the case of the survey that takes them.
FIELDS = {
    "1.0": {
        "stiffness": "strain stress displacement fluctuation energy von_mises pressure",
        "conductivity": "gradient flux potential temperature fluctuation energy",
    },
    "1.1": {
        "path": "strain stress displacement fluctuation von_mises pressure "
        "state plastic_strain equivalent_plastic_strain"
    },
}


def accepts_every_call(old, new):
    """Whether a call that fits the parameters ``old`` fits ``new`` too, and means the same."""
    old, new = ([[*text.split(" ", 2), None][:3] for text in parameters] for parameters in (old, new))
    places = {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in places:
            return False
        _, new_kind, new_default = new[places[name]]
        if kind == "POSITIONAL_OR_KEYWORD" and places[name] != place:
            return False
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or default not in (None, new_default):
            return False
    added = [parameter for parameter in new if parameter[0] not in [name for name, _, _ in old]]
    return all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2, **more: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_additions_to_a_signature_pass_and_other_changes_fail(changed, compatible):
    old = released.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts_every_call(old, released.parameters(changed)) == compatible


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """The parts of today's interface that take some solves to find."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("survey"))
        released.write_cases()
        return {"names": released.names(), "printed_keys": released.printed_keys()}


@each_release
def test_public_names_keep_their_signatures(survey, release):
    pinned, found = RELEASES[release]["names"], survey["names"]
    assert sorted(pinned.keys() - found.keys()) == []
    for name, old in pinned.items():
        assert old is None or (found[name] is not None and accepts_every_call(old, found[name])), name


@pytest.mark.parametrize(("name", "old"), RELEASES["1.1"]["law_modules"].items())
def test_the_modules_that_laws_import_keep_their_names(name, old):
    member = pkgutil.resolve_name(name)  # it may have moved, as long as it can be imported from there
    assert accepts_every_call(old, released.parameters(member)) if callable(member) else member.tolist() == old


def test_a_law_gets_what_it_asks_for_by_name():
    """Any name that release 1.1 did not offer is the user's, for a constant or a variable of the state."""

    def update(
        strain, stiffness, bulk, shear, young, poisson, dt, time, temperature_change, scale, temperature, damage
    ):
        seen = [strain[5], stiffness[5, 5], bulk, shear, young, poisson, dt, time, temperature_change]
        return stiffness @ strain, {"seen": np.array([*seen, scale, temperature, damage])}

    law = {"function": update, "state": {"seen": [0.0] * 12, "damage": 0.5}, "scale": 7.0, "temperature": 8.0}
    cell = rh.Cell(np.zeros((2, 2), int), {0: rh.Isotropic(5.0, 0.25, expansion=1e-6, law=law)})
    step = {"strain": {"xy": 0.01}, "temperature_change": 20, "time": 6, "increments": 2}
    # A Mandel shear is sqrt 2 times the tensor's, and its stiffness 2 G; K = E / (3 - 6 nu) and G = E / (2 + 2 nu).
    truth = [0.01 * np.sqrt(2), 4, 10 / 3, 2, 5, 0.25, 3, 6, 20, 7, 8, 0.5]
    assert rh.follow(cell, [step]).field("seen")[0, 0] == pytest.approx(truth, rel=1e-6)


def test_errors_keep_their_bases_and_exit_statuses():
    statuses = {rh.Error: 1, rh.InputError: 2, rh.NotConverged: 3, rh.Interrupted: 75}
    assert all(issubclass(error, rh.Error) and error.exit_status == status for error, status in statuses.items())
    assert issubclass(rh.InputError, ValueError) and issubclass(rh.NotConverged, RuntimeError)


@each_release
def test_commands_keep_their_flags_and_require_no_more(release):
    pinned, found = RELEASES[release]["flags"], released.flags()
    assert sorted(pinned.keys() - found.keys()) == []
    for flag, old in pinned.items():
        new = found[flag]
        assert new["nargs"] == old["nargs"] or (old["nargs"] is None and new["nargs"] in ("?", "+", "*")), flag
        assert new["required"] <= old["required"], flag
        assert old["required"] or new["default"] == old["default"], flag
        assert new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])), flag
    commands = {flag.split()[0] for flag in pinned}
    added = found.keys() - pinned.keys()
    assert not [flag for flag in added if flag.split()[0] in commands and found[flag]["required"]]


@each_release
def test_the_json_keeps_its_keys_with_their_types_and_order(survey, release):
    found = survey["printed_keys"]
    for place, old in RELEASES[release]["printed_keys"].items():
        assert [key for key in found[place] if key in old] == old, place
    assert found["run load.toml"][0] == "converged bool"  # scripts look for it at the start


@pytest.fixture
def is_known(folder):
    """Whether a case gets past the check of its keys and words; it may still be refused for another reason.

    With an empty ``complaint``, it must not be refused at all.
    """
    released.write_cases()

    def is_known(overrides, complaint="unknown key", case="stiffness"):
        try:
            Case.read(f"{case}.toml", overrides)
        except rh.InputError as error:
            return complaint not in str(error)
        return True

    return is_known


@each_release
def test_case_files_keep_their_keys(is_known, release):
    for table, keys in CASE_KEYS[release].items():
        assert not [table + key for key in keys.split() if not is_known({table + key: []})]
        assert not is_known({table + "never_released": []}), table


@pytest.mark.parametrize("key", ["gradient", "flux"])
def test_loads_of_conduction_keep_their_keys(is_known, key):
    assert is_known({f"load.{key}.x": 1}, "", "conductivity")


@each_release
def test_generators_keep_their_keys(is_known, release):
    def knows(kind, **keys):
        return is_known({"microstructure.generator": {"kind": kind, **keys}}, "unknown")

    for kind, keys in GENERATOR_KEYS[release].items():
        assert knows(kind, **{key: "x" if key == "axis" else 1 for key in keys.split()}), kind
        assert not knows(kind, never_released=1), kind
    inclusion = {"center": [4, 4], "radius": 2, "label": 1, "coating": 1, "coating_label": 0}
    assert knows("inclusions", inclusions=[inclusion])
    assert not knows("inclusions", inclusions=[inclusion | {"never_released": 1}])


@each_release
def test_case_files_keep_their_words(is_known, release):
    for key, words in CASE_WORDS[release].items():
        assert not [f"{key} = {word}" for word in words.split() if not is_known({key: word}, "is unknown")]
        assert not is_known({key: "never-released"}, "is unknown")


@each_release
def test_case_files_keep_the_names_of_their_fields(is_known, release):
    for case, fields in FIELDS[release].items():
        assert is_known({"output.fields": fields.split()}, "", case), case
        assert not is_known({"output.fields": ["never_released"]}, "", case)


@pytest.mark.parametrize(
    "overrides",
    [
        {"output.increments": "all"},
        {"output.increments": [1, 3]},
        {"microstructure.boundary": ["mirror", "clamped"]},
        {"phase.0.law": {"file": "law.py", "function": "mine", "state": {"a": "tensor", "b": "scalar"}, "factor": 2}},
        {"step": [{"table": "test.csv", "columns": ["time", "temperature_change", "strain_xx"], "cycles": 2}]},
    ],
)
def test_a_path_keeps_the_forms_of_its_values(is_known, folder, overrides):
    (folder / "law.py").write_text("def mine(strain, factor):\n    return factor * strain, {}\n")
    (folder / "test.csv").write_text("time,temperature_change,strain_xx,force\n1,5,0.01,7\n")
    assert is_known(overrides, "", "path")
