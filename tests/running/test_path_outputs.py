"""Which increments of a path have which fields."""

import shutil

import numpy as np
import pytest
from paths import PHASES, PULL, RELEASE
from support import write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main


def test_a_finished_path_that_is_resumed_gets_the_fields_that_were_forgotten_or_lost(folder, capsys):
    case = write_case(folder, rest=PULL + RELEASE, phases=PHASES)
    stress = rh.run(case).field("stress")
    assert main(["run", str(case), "--resume", "--set", 'output.fields=["stress", "pressure"]']) == 0
    assert "increment 3 has only the fields that the earlier run asked for" in capsys.readouterr().err
    result = rh.open_result("case.result.h5")
    assert result.outputs == [3, 5] and np.array_equal(result.field("stress"), stress)
    assert result.field("pressure") == pytest.approx(-stress[..., :3].mean(axis=-1), abs=1e-6)
    with pytest.raises(rh.InputError, match=r"no field 'pressure' at increment 3, only .*plastic_strain"):
        result.field("pressure", increment=3)

    shutil.rmtree("case.result.fields")
    result = rh.run(case, resume=True)
    assert result.outputs == [5] and np.array_equal(result.field("stress"), stress)


def test_a_result_lists_only_fields_that_its_last_output_has(folder):
    case = write_case(folder, rest=PULL + "[output]\nincrements = [1]\nfields = ['stress']\n", phases=PHASES)
    rh.run(case)
    assert rh.run(case, resume=True, overrides={"output.fields": ["pressure"]}).fields == ["stress"]


def test_the_last_increment_stands_in_for_one_that_adaptive_steps_never_reach(folder, capsys):
    case = write_case(folder, rest="[[step]]\nstrain = { xx = 1e-3 }\n[output]\nincrements = [2, 500]\n", phases=PHASES)
    assert main(["run", str(case)]) == 0 and "goes beyond the last increment" in capsys.readouterr().err
    result = rh.open_result("case.result.h5")
    assert result.outputs == [2, len(result.increments)]


def test_refine_says_what_to_do_with_a_path(capsys):
    assert main(["refine", "tensile_test"]) == 2 and "compare the curves" in capsys.readouterr().err
