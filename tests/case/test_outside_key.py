import pytest
from support import write_case

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.materials.phases import Outside

PHASES = '[[phase]]\nlabel = 0\nname = "air"\noutside = true\n{}\n[[phase]]\nlabel = 1\nyoung = 2.0\npoisson = 0.3\n'


@pytest.mark.parametrize("other", ["", "void = true"])
def test_a_phase_may_be_the_air_round_the_sample(tmp_path, other):
    air = Case.read(write_case(tmp_path, phases=PHASES.format(other))).phases[0].material
    assert isinstance(air, Outside) and air.name == "air"


def test_the_air_round_the_sample_has_no_constants(tmp_path):
    with pytest.raises(rh.InputError, match="outside = true leaves no room"):
        Case.read(write_case(tmp_path, phases=PHASES.format("young = 1.0")))
