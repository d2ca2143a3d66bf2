"""What the summary, the text and the report say of a sample that is not periodic."""

import json

import numpy as np
import pytest
from support import SOFT, TWO_PHASES, long, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.report.html import write_report

NO_FIELDS = "[output]\nfields = []"
TILTED = rh.Cubic(30, 10, 4, euler_degrees=(20, 35, 50))


def words(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize(
    "boundary",
    [
        "mirror",
        ("free", "free", "clamped"),
        ("mirror", "periodic", "free"),
        long("clamped"),
        long(("free", "free", "mirror")),
        long(("clamped", "mirror", "free")),
        long(("periodic", "free", "periodic")),
    ],
    ids=str,
)
def test_the_tensor_lies_between_its_bounds(boundary):
    # A nearly uniform sample leaves the bounds least room.
    for labels in (random_labels((4, 3, 5)), np.arange(60).reshape(4, 3, 5) > 0):
        cell = rh.Cell(labels, {0: SOFT, 1: TILTED}, boundary=boundary)
        found = rh.effective(cell, discretization="hex8", tolerance=1e-9)
        voigt, reuss = (np.array(found.properties["bounds"][name]["matrix"]) for name in ("voigt", "reuss"))
        assert np.linalg.eigvalsh(voigt - found.stiffness).min() > -1e-7
        assert np.linalg.eigvalsh(found.stiffness - reuss).min() > -1e-7
        assert np.array_equal(reuss.diagonal() > 0, found.stiffness.diagonal() > 0)


def test_a_uniform_bar_has_its_youngs_modulus_and_nothing_across_its_free_faces():
    bar = rh.Cell(np.zeros((3, 3, 4)), {0: rh.Isotropic(7, 0.3, expansion=1e-3)}, boundary=("free", "free", "mirror"))
    found = rh.effective(bar, discretization="hex8", tolerance=1e-10).properties
    assert found["young"] == {"x": None, "y": None, "z": pytest.approx(7)}
    assert found["expansion"] == dict.fromkeys(["xx", "yy", "yz", "xz", "xy"]) | {"zz": pytest.approx(1e-3)}
    assert found["no_load"] == [] and found["anisotropy"] is None and set(found["isotropic"].values()) == {None}
    assert {name: bound["matrix"][2][2] for name, bound in found["bounds"].items()} == pytest.approx(
        {"voigt": 7, "reuss": 7}
    )


@pytest.mark.parametrize(("boundary", "holds"), [("mirror", True), (("mirror", "clamped"), False)])
def test_hashin_and_shtrikmans_bounds_are_left_out_between_clamped_faces(boundary, holds):
    cell = rh.Cell(random_labels((5, 4)), {0: rh.Conductor(1), 1: rh.Conductor(9)}, boundary=boundary)
    assert ("hashin_shtrikman_upper" in rh.effective(cell).properties["bounds"]) == holds


def test_check_run_and_the_report_show_the_boundary_and_the_outside(folder, capsys):
    labels = random_labels((4, 4, 3))
    labels[0] = 2
    path = write_case(folder, labels, NO_FIELDS, TWO_PHASES + "[[phase]]\nlabel = 2\noutside = true")
    boundary = ["free", "free", "clamped"]
    result = rh.run(path, overrides={"microstructure.boundary": boundary, "solver.discretization": "hex8"})
    check = ["check", str(path), "--set", f"microstructure.boundary={boundary}"]
    assert main([*check, "--json"]) == 0
    fractions = [np.mean(labels[1:] == 0), np.mean(labels[1:] == 1), 0]
    for found in (result.summary, json.loads(capsys.readouterr().out)):
        assert found["boundary"] == boundary and found["sample_share"] == 0.75
        assert [phase["outside"] for phase in found["phases"]] == [False, False, True]
        assert [phase["fraction"] for phase in found["phases"]] == pytest.approx(fractions)
    assert list(result.effective["bounds"]) == ["voigt"]
    assert main(check) == 0
    write_report(result, folder / "page.html")
    page = (folder / "page.html").read_text()
    for text in (repr(result), capsys.readouterr().out, page):
        assert "free along x, y; clamped along z" in text and "75.00% of the box" in text and "outside" in text
    assert ["Diagonal", "entry", "zz"] in words(repr(result))
    for untrue in ("pores", "isotropic", "Hashin", "by direction"):
        assert untrue not in repr(result) and untrue not in page.partition("<h2>Phases")[0]
    with pytest.raises(rh.InputError, match="one axis only"):
        result.plot.young()


@pytest.mark.long
def test_refine_shows_an_entry_that_is_not_zero_by_definition(folder, capsys):
    (folder / "strip.toml").write_text(
        'physics = "conduction"\n[microstructure]\nshape = [8, 8]\ngenerator = { kind = "laminate" }\n'
        'boundary = ["free", "mirror"]\n[[phase]]\nlabel = 0\nconductivity = 1\n[[phase]]\nlabel = 1\nconductivity = 4'
    )
    assert main(["refine", "strip.toml", "--finest", "1"]) == 0
    header, coarsest, *_ = words(capsys.readouterr().out)
    assert header[2] == "y,y" and coarsest[3] == "2.5"  # the mean of two equal layers


@pytest.mark.long
def test_a_plate_is_plotted_in_its_plane_only(folder):
    overrides = {"microstructure.boundary": ["mirror", "periodic", "free"], "solver.discretization": "hex8"}
    result = rh.run(write_case(folder, random_labels((4, 3, 5)), NO_FIELDS), overrides=overrides)
    (axes,) = result.plot.young().axes
    along_x = axes.lines[0].get_ydata()[0]
    assert axes.get_title() == "x-y plane" and along_x == pytest.approx(result.effective["young"]["x"])
