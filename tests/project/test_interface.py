"""Whatever was written against release 1.0 keeps working: later releases may only add to its interface."""

import json

import pytest
from project import released
from support import ROOT

import rpm_hpc as rh
from rpm_hpc.case.case import Case

RELEASE = json.loads((ROOT / "tests" / "project" / "interface-1.0.json").read_text())

# Each table of release 1.0's case files, as --set names it, and its keys.
CASE_KEYS = {
    "": "physics plane microstructure phase load solver output",
    "microstructure.": "file generator dataset shape dtype offset axes spacing crop",
    "phase.0.": "name label labels range color void young poisson bulk shear c11 c12 c44 e1 e2 e3 g12 g13 g23 "
    "nu12 nu13 nu23 stiffness conductivity expansion euler_degrees orientations angles",
    "load.": "strain stress temperature_change",
    "solver.": "method discretization tolerance criterion variant max_iterations n_max max_basis alpha beta "
    "reference decomposition precision threads",
    "solver.reference.": "young poisson bulk shear conductivity",
    "output.": "file fields checkpoint_seconds",
}
PACKING_KEYS = "count radius fraction gap overlap seed"
GENERATOR_KEYS = {
    "inclusions": "inclusions",
    "spheres": PACKING_KEYS,
    "discs": PACKING_KEYS,
    "fibres": PACKING_KEYS + " axis",
    "fibers": PACKING_KEYS + " axis",
    "laminate": "fractions axis",
    "voronoi": "count seed",
    "gyroid": "fraction sheet cells",
}
CASE_WORDS = {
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


def test_public_names_keep_their_signatures(folder):
    found = released.names()
    assert not RELEASE["names"].keys() - found.keys()
    for name, old in RELEASE["names"].items():
        assert old is None or (found[name] is not None and accepts_every_call(old, found[name])), name


def test_errors_keep_their_bases_and_exit_statuses():
    statuses = {rh.Error: 1, rh.InputError: 2, rh.NotConverged: 3, rh.Interrupted: 75}
    assert all(issubclass(error, rh.Error) and error.exit_status == status for error, status in statuses.items())
    assert issubclass(rh.InputError, ValueError) and issubclass(rh.NotConverged, RuntimeError)


def test_commands_keep_their_flags_and_require_no_more():
    found = released.flags()
    assert not RELEASE["flags"].keys() - found.keys()
    for flag, old in RELEASE["flags"].items():
        new = found[flag]
        assert new["nargs"] == old["nargs"] or (old["nargs"] is None and new["nargs"] in ("?", "+", "*")), flag
        assert new["required"] <= old["required"], flag
        assert old["required"] or new["default"] == old["default"], flag
        assert new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])), flag
    commands = {flag.split()[0] for flag in RELEASE["flags"]}
    added = found.keys() - RELEASE["flags"].keys()
    assert not [flag for flag in added if flag.split()[0] in commands and found[flag]["required"]]


def test_the_json_keeps_its_keys_with_their_types_and_order(folder):
    found = released.printed_keys()
    for place, old in RELEASE["printed_keys"].items():
        assert [key for key in found[place] if key in old] == old, place
    assert found["run load.toml"][0] == "converged bool"  # scripts look for it at the start


@pytest.fixture
def is_known(folder):
    """Whether a case gets past the check of its keys and words; it may still be refused for another reason."""
    (folder / "case.toml").write_text(released.CASES["stiffness"])

    def is_known(overrides, complaint="unknown key"):
        try:
            Case.read("case.toml", overrides)
        except rh.InputError as error:
            return complaint not in str(error)
        return True

    return is_known


def test_case_files_keep_their_keys(is_known):
    for table, keys in CASE_KEYS.items():
        assert not [table + key for key in keys.split() if not is_known({table + key: []})]
        assert not is_known({table + "never_released": []})
    for key in ("gradient", "flux"):
        conductor = {"label": 0, "conductivity": 1}
        assert is_known({"physics": "conduction", "phase": [conductor], f"load.{key}.x": 1})


def test_generators_keep_their_keys(is_known):
    def knows(kind, **keys):
        return is_known({"microstructure.generator": {"kind": kind, **keys}}, "unknown")

    for kind, keys in GENERATOR_KEYS.items():
        assert knows(kind, **dict.fromkeys(keys.split(), 1)) and not knows(kind, never_released=1), kind
    inclusion = {"center": [4, 4], "radius": 2, "label": 1, "coating": 1, "coating_label": 0}
    assert knows("inclusions", inclusions=[inclusion])
    assert not knows("inclusions", inclusions=[inclusion | {"never_released": 1}])


def test_case_files_keep_their_words(is_known):
    for key, words in CASE_WORDS.items():
        assert not [f"{key} = {word}" for word in words.split() if not is_known({key: word}, "is unknown")]
        assert not is_known({key: "never-released"}, "is unknown")
