import json
import math
import shutil

import h5py
import pytest
from project.released import CASES, write_cases
from support import ROOT

import rpm_hpc as rh
from rpm_hpc.summary.plain import plain, to_json
from rpm_hpc.summary.reading import brought_up_to_date, read_summary

VERSION_1 = ROOT / "tests" / "fixtures" / "v1.result.h5"


def with_additions(data):
    """As a later release might write it."""
    effective = data["effective"]
    bounds = effective["bounds"] | {"later": {"bulk": 1.0}, "remark": "text"}
    return data | {
        "later": [{"step": 0}],
        "phases": [phase | {"later": True} for phase in data["phases"]],
        "loads": [load | {"later": 1} for load in data["loads"]],
        "effective": effective | {"later": {"x": None}, "bounds": bounds},
    }


@pytest.mark.parametrize("name", CASES)
def test_a_summary_read_back_gives_the_same_json(folder, name):
    write_cases()
    result = rh.run(f"{name}.toml")
    assert to_json(result.typed_summary) == json.dumps(result.summary)


def test_a_version_1_summary_loses_nothing_and_later_keys_are_passed_over():
    with h5py.File(VERSION_1) as file:
        data = json.loads(file["summary"][()])
    summary = read_summary(data)
    assert plain(summary) == brought_up_to_date(data)
    assert all(plain(summary)[key] == value for key, value in data.items() if key != "phases")
    assert read_summary(with_additions(data)) == summary


def test_a_result_whose_summary_lacks_a_released_key_is_called_damaged(folder):
    data = rh.open_result(VERSION_1).summary
    for key in ("loads", "grid"):
        with h5py.File(shutil.copy(VERSION_1, "damaged.h5"), "r+") as file:
            del file["summary"]
            file["summary"] = json.dumps({name: value for name, value in data.items() if name != key})
        with pytest.raises(rh.InputError, match="damaged"):
            rh.open_result("damaged.h5")


def test_what_is_not_finite_becomes_null():
    assert to_json({"a": (math.nan, [math.inf, 1.5])}) == '{"a": [null, [null, 1.5]]}'


def test_a_version_1_result_is_periodic_and_fills_its_box():
    result = rh.open_result(VERSION_1)
    assert result.summary["boundary"] == result.typed_summary.boundary == ["periodic"] * 3
    assert result.summary["sample_share"] == 1 and not any(phase["outside"] for phase in result.summary["phases"])
