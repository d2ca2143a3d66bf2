"""The summary in words: its digits, its order and its units."""

import re
from decimal import Decimal

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SOFT, STIFF, TWO_PHASES, long, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.report.layout import TextTable
from rpm_hpc.report.load_text import LoadText
from rpm_hpc.report.tensor_text import tensor_blocks
from rpm_hpc.summary.digits import rounded

NO_FIELDS = "\n[output]\nfields = []"
EXPANDING = TWO_PHASES.replace("0.3\n", "0.3\nexpansion = 2e-5\n").replace("0.1\n", "0.1\nexpansion = 5e-6\n")
CONDUCTORS = "[[phase]]\nlabel = 0\nconductivity = 1\n[[phase]]\nlabel = 1\nconductivity = 4"
LAYERS = np.indices((4, 3, 3))[0] % 2


def lines(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def last_place(text):
    """Of a figure; the zeros at the end of a whole number are no digits."""
    figure = Decimal(text)
    return 10.0 ** (figure if "." in text else figure.normalize()).as_tuple().exponent


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=4), st.integers(-30, 30), st.floats(-13, -1))
def test_rounding_keeps_the_values_and_shows_no_digit_within_the_error(values, power, digits):
    values, error = np.multiply([0.7, *values], 10.0**power), 10.0 ** (power + digits)
    for value, text in zip(values, rounded(values.tolist(), error)):
        assert abs(float(text) - value) <= max(5 * error, 1e-4 * 10.0**power)
        assert text == "0" or last_place(text) >= error * (1 - 1e-9)


def test_zeros_gaps_and_powers_of_ten_line_up():
    assert rounded([1.25, 4e-22, -1e-9, None, np.nan, np.inf], 1e-8) == ["1.25", "0", "0", "-", "-", "-"]
    assert rounded([2.1e11, -3.456e9], 1e7) == ["210.00e9", "-3.46e9"]
    assert rounded([1.8346e-5, 0.0], 1e-8) == ["18.35e-6", "0"]
    text = str(TextTable("", [["", "x"], ["a", "-12.5"], ["b", "0"], ["c", "0.125"]]))
    assert text.splitlines()[1:] == ["  a  -12.5", "  b    0", "  c    0.125"]


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 8))])
@pytest.mark.parametrize("load", ["", "[load]\ntemperature_change = -100", "[load]\nstress = { xy = 0.3 }"])
def test_every_printed_digit_is_that_of_a_far_tighter_solve(folder, seed, load):
    random = np.random.default_rng(seed)
    path = write_case(folder, random_labels((9, 8), seed), load + NO_FIELDS, EXPANDING)
    chosen = {"phase.1.young": 10 ** random.uniform(0.5, 4), "solver.discretization": "hex8s"}

    def figures(tolerance):
        summary = rh.run(path, overrides=chosen | {"solver.tolerance": tolerance}).typed_summary
        blocks = LoadText(summary, summary.loads[0]).blocks() if load else tensor_blocks(summary, summary.effective)
        rows = [row for block in blocks if isinstance(block, TextTable) for row in block.rows]
        return {
            (row[0], [other[0] for other in rows[:at]].count(row[0]), column): cell
            for at, row in enumerate(rows)
            for column, cell in enumerate(row)
            if re.match(r"-?\d", cell) and cell != "0"
        }

    loose, tight = figures(10 ** random.uniform(-6, -3)), figures(1e-12)
    assert len(loose) > 8
    for place, text in loose.items():
        assert abs(float(text) - float(tight.get(place, 0))) <= 1.5 * last_place(text), place


def test_a_cooled_laminate_leads_with_the_stress_in_its_layers(folder, capsys):
    path = write_case(folder, LAYERS, "[load]\ntemperature_change = -100" + NO_FIELDS, EXPANDING)
    assert main(["run", str(path), "--set", 'units={stress="GPa", temperature="K"}']) == 0
    printed = capsys.readouterr().out
    text = " ".join(printed.split())
    # Equal layers with the biaxial moduli E / (1 - nu) share the misfit strain as springs in series.
    stress = 1.5e-3 / (0.7 / 1 + 0.9 / 20)
    assert f"is {2 * stress / 3:.6f} GPa in label 0, {-2 * stress / 3:.6f} GPa in label 1" in text
    assert f"von Mises stress peaks at {stress:.6f} GPa" in text and "temperature change -100 K" in text
    assert text.index("Stress by phase (GPa)") < text.index("mean stress (GPa) 0 0 0 0 0 0")
    assert "young = 20 GPa, poisson = 0.1, expansion = 5e-06 1/K" in text and "Boundary periodic" in text
    assert "residual" not in text and f"rpm-hpc audit {path} --set 'units=" in printed.splitlines()[-1]


def test_a_uniform_solid_gives_back_its_constants_and_warms_without_stress(folder):
    path = write_case(folder, np.zeros((4, 3, 3), int), NO_FIELDS, EXPANDING)
    shown = lines(rh.run(path, overrides={"units.stress": "GPa", "phase.0.young": 7.8}))
    assert {"Young's modulus (GPa) 7.8 7.8 7.8", "Shear modulus (GPa) 3 3 3", "Poisson's ratio 0.3 0.3 0.3"} < {*shown}
    assert "Thermal expansion 20e-6 20e-6 20e-6" in shown and "xx 10.5 4.5 4.5 0 0 0" in shown
    warmed = lines(rh.run(path, overrides={"load.temperature_change": 37}))
    assert "highest 0 0 0 0 0 0 0" in warmed and "No phase has a von Mises stress above the solver's error." in warmed


@pytest.mark.long
def test_a_porous_solid_that_only_warms_along_a_path_has_a_strain_and_no_stress(folder):
    labels = np.pad(np.ones((2, 3), int), 2)
    phases = "[[phase]]\nlabel = 0\nyoung = 70e3\npoisson = 0.3\nexpansion = 2e-5\n[[phase]]\nlabel = 1\nvoid = true"
    path = write_case(folder, labels, "[[step]]\ntemperature_change = 100\nincrements = 2", phases)
    shown = lines(rh.run(path))  # in plane strain it expands 1 + poisson times as much
    assert "ends at 0.0026, with no mean stress" in shown[2] and "label 0 0 0 0" in shown


def test_a_sheared_laminate_has_the_harmonic_mean_as_its_apparent_modulus(folder):
    result = rh.run(write_case(folder, LAYERS, "[load]\nstrain = { xy = 0.01 }" + NO_FIELDS))
    assert f"apparent modulus is {2 / (2.6 / 1 + 2.2 / 20):.5f}: mean stress over engineering shear" in repr(result)


def test_conduction_has_its_own_units_and_a_foreign_one_gets_a_note(folder):
    path = write_case(folder, LAYERS[..., 0], "[load]\ngradient = { x = 2 }" + NO_FIELDS, CONDUCTORS)
    units = {"conductivity": "S/m", "potential": "V", "length": "m", "flux": "A/m²", "stress": "GPa"}
    result = rh.run(path, overrides={"physics": "conduction", "units": units})
    shown = lines(result)
    assert {"Load 0: gradient x = 2 V/m", "mean gradient (V/m) 2 0", "mean flux (A/m²) 3.2 0"} < {*shown}
    assert "apparent conductivity is 1.6 S/m" in repr(result) and "Grid 4 x 3, voxel 1 x 1 m" in shown
    assert "stress" not in result.summary["units"] and "units.stress labels nothing in conduction" in repr(result)


@pytest.mark.parametrize(
    ("given", "label", "is_noted"), [("", "mm", False), ("millimetres", "millimetres", False), ("m", "m", True)]
)
def test_the_length_is_the_images_own_and_another_is_not_passed_over(folder, capsys, given, label, is_noted):
    metadata = {"unit": "mm", "spacing": 0.5, "axes": "ZYX"}
    tifffile.imwrite("scan.tif", LAYERS.astype(np.uint8), imagej=True, resolution=(2, 2), metadata=metadata)
    (folder / "case.toml").write_text(f'units.length = "{given}"\n[microstructure]\nfile = "scan.tif"\n{TWO_PHASES}')
    assert main(["check", "case.toml"]) == 0
    printed = capsys.readouterr().out
    assert f"voxel 0.5 x 0.5 x 0.5 {label}\n" in printed and ("nothing is converted" in printed) == is_noted


@pytest.mark.parametrize("units", ["GPa", {"stres": "GPa"}, {"stress": 1e9}, {"stress": "G\nPa"}, {"time": "s" * 31}])
def test_bad_units_are_refused(folder, units):
    with pytest.raises(rh.InputError, match="units"):
        rh.run(write_case(folder), overrides={"units": units})


@pytest.mark.long
def test_constants_from_python_are_stored_and_long_ones_are_shown_short(folder):
    path = write_case(folder, LAYERS, NO_FIELDS, "[[phase]]\nrange = [0, 1]")
    result = rh.run(path, overrides={"phase.stiffness": np.eye(6), "phase.euler_degrees": (np.float32(30), 0, 0)})
    assert result.summary["phases"][0]["constants"] == {"stiffness": np.eye(6).tolist(), "euler_degrees": [30, 0, 0]}
    assert "stiffness = [36 numbers], euler_degrees = [30, 0, 0]" in " ".join(lines(result))


def test_a_solution_and_a_tensor_print_no_rounding():
    cell = rh.Cell(LAYERS, {0: SOFT, 1: STIFF})
    assert "yy 0, zz 0, yz 0, xz 0, xy 0" in repr(rh.solve(cell, stress={"xx": 0.1})).splitlines()[-1]
    assert "e-" not in repr(rh.effective(cell)).partition("\n")[2]


def test_earlier_results_have_no_units_and_no_constants():
    for name in ("v1", "v2"):
        result = rh.open_result(ROOT / "tests" / "fixtures" / f"{name}.result.h5")
        assert result.summary["units"] == {} and "Phase values fraction" in lines(result)
