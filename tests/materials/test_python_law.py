"""The user's own law in Python: what it may use, and where its errors point."""

import math

import numpy as np
import paths
import pytest
from paths import CERAMIC, WINDING, YIELD, laminate, metal, point
from support import apart, random_labels

import rpm_hpc as rh

PERZYNA = """\
import math
import numpy as np
from rpm_hpc.materials.laws.tensors import deviator, von_mises

STATE = {"plastic": "tensor", "p": 0.0}

def update(strain, plastic, p, stiffness, shear, dt, limit, viscosity=3.0):
    stress = stiffness @ (strain - plastic)
    q = math.sqrt(1.5 * np.dot(deviator(stress), deviator(stress)))
    if max(q - limit, 0) == 0:
        return stress, {}
    dp = (von_mises(stress) - limit) / (3 * shear + viscosity / dt)
    flow = 1.5 * dp * deviator(stress) / q
    stress -= 2 * shear * flow
    return stress, {"plastic": plastic + flow, "p": p + dp}
"""


def from_file(folder, text, **keys):
    (folder / "mine.py").write_text(text)
    return metal(law={"file": folder / "mine.py", **keys})


def test_plain_python_with_branches_matches_an_independent_integration(tmp_path):
    path = rh.follow(laminate(from_file(tmp_path, PERZYNA, limit=YIELD), CERAMIC), WINDING, tolerance=1e-10)
    truth = paths.flowing(lambda p, dp, dt: YIELD + 3.0 * dp / dt)
    assert apart(path.stress, paths.in_a_laminate(truth, path.strain, dt=0.2)) < 1e-9
    assert path.field("p")[0, 0, 0] > 0 == path.field("p")[1, 0, 0]


@pytest.mark.long
def test_a_law_works_in_the_axes_of_each_grain():
    labels, turns = random_labels((4, 3, 3), phases=3), [[10, 20, 30], [70, 40, 5], [0, 80, 45]]
    grains = {"orientations": rh.Orientations.from_euler(turns, degrees=True), "expansion": [1e-5, 2e-5, 4e-5]}
    law = {"function": lambda strain, stiffness: stiffness @ strain}
    load = {"strain": {"xx": 0.01, "yz": 0.005}, "temperature_change": 100}
    linear = rh.solve(rh.Cell(labels, {range(3): rh.Cubic(168, 121, 75, **grains)}), **load, tolerance=1e-10)
    for own in ({"law": law}, {}):
        path = rh.LoadPath(rh.Cell(labels, {range(3): rh.Cubic(168, 121, 75, **grains, **own)}), tolerance=1e-10)
        path.advance(**load)
        assert apart(path.field("stress"), linear.field("stress")) < 1e-8


def test_a_law_that_gives_nan_is_never_converged():
    law = {"function": lambda strain, stiffness: stiffness @ strain * np.sqrt(1 - strain[0] / 0.0075)}
    with pytest.raises(rh.NotConverged, match="not a finite number") as caught:
        rh.follow(point(metal(law=law)), [{"strain": {"xx": 0.01}, "increments": 2}])
    first, failed = caught.value.result.increments
    assert first["converged"] and not failed["converged"] and failed["strain"]["xx"] == pytest.approx(0.0075, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(strain - plastic)", "(strain - plastik)", r"mine.py, line 8, in `stress = .*NameError.*plastik"),
        ("if max", "if if max", "mine.py, line 10: invalid syntax"),
        ("import math", "import maths", "mine.py, line 1, .*No module named 'maths'"),
        ("return stress, {}", "return stress[:3], {}", "mine.py, line 7: .*six stresses"),
        ('"p": p + dp', '"q": p + dp', "mine.py, line 7: .*'q', which is not in STATE"),
        ('"p": p + dp', '"p": flow', r"p with shape \(6,\)"),
        ("1.5 * dp *", "1.5 * float(dp) *", r"line 13, .*leave float\(\) out"),
        ("    stress -= 2", "    while q > 1: q = q / 2\n    stress -= 2", "line 14, .*replace a while loop"),
        ("limit, viscosity", "limit, speed, viscosity", "law.speed is missing: .*mine.py, line 7"),
        ("dt, limit,", "dt, limits,", "law.limit: .*did you mean 'limits'"),
        ("def update", "def law", "has no function update"),
        ('"p": 0.0', '"p": "vector"', r"STATE\['p'\] must be"),
    ],
)
def test_an_error_points_into_the_users_file(tmp_path, old, new, message):
    with pytest.raises(rh.InputError, match=message):
        from_file(tmp_path, PERZYNA.replace(old, new), limit=YIELD)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(rh.InputError, match=r"absent\.py cannot be read"):
        metal(law={"file": tmp_path / "absent.py"})


def test_a_file_may_use_the_elementary_functions_of_math(tmp_path):
    formula = (
        "math.log(2 + x, 3) + math.log2(2 + x) + math.exp2(x) + math.cbrt(x) + math.hypot(1, x, 2)"
        " + math.atan2(1.0, x) + math.acosh(2 + x) + math.atanh(x)"
    )
    text = (
        "import math\nSTATE = {'y': 0.0}\ndef update(strain, stiffness):\n"
        f"    x = strain[0]\n    return stiffness @ strain, {{'y': {formula}}}\n"
    )
    path = rh.follow(point(from_file(tmp_path, text)), [{"strain": {"xx": 0.25}, "increments": 1}])
    assert path.field("y") == pytest.approx(eval(formula, {"math": math, "x": 0.25}), rel=1e-12)
