"""A field with nine components keeps "yx" apart from "xy" in exports, plots and the page; a symmetric one does not."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT

import rpm_hpc as rh
from rpm_hpc.report.html import write_report

NINE = [row + column for row in "xyz" for column in "xyz"]
FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def deformation(folder):
    """The values [x, y, z] by component of a field that is added to each load of nine.result.h5."""
    shutil.copy(FIXTURES / "release-1.1" / "tensor-whole.result.h5", "nine.result.h5")
    with h5py.File("nine.result.h5", "r+") as file:
        values = {name: np.random.default_rng(n).normal(10 * n, 1, file.attrs["shape"]) for n, name in enumerate(NINE)}
        for load in file["loads"].values():
            for name in NINE:
                load[f"fields/deformation/{name}"] = values[name].T
    return values


def columns(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names[4:]}  # after x, y, z and the phase


@pytest.mark.parametrize(("field", "names"), [("deformation", NINE), ("Deformation_YX", ["yx"])])
def test_an_export_has_the_components_that_are_named_row_by_row(deformation, field, names):
    rh.open_result("nine.result.h5").export("voxels.csv", fields=field)
    found = columns("voxels.csv")
    assert list(found) == [f"deformation_{name}" for name in names]
    assert np.array_equal(list(found.values()), [deformation[name].ravel(order="F") for name in names])


@pytest.mark.parametrize("component", ["xy", "YX"])
def test_a_plot_shows_the_component_that_is_named(deformation, component):
    picture = rh.open_result("nine.result.h5").plot.field("deformation", component=component, smooth=False)
    assert np.array_equal(picture.axes[0].images[0].get_array().T, deformation[component.lower()][:, :, 2])


def test_a_plot_of_a_tensor_opens_on_the_component_of_the_load(deformation):
    picture = rh.open_result("nine.result.h5").plot.field("deformation", load=3)  # the unit shear yz
    assert picture.axes[-1].get_ylabel() == "deformation yz"


def test_the_viewer_offers_all_nine_components_each_with_its_own_values(deformation):
    write_report(rh.open_result("nine.result.h5"), Path("page.html"))
    data = json.loads(re.search(r'id="data">(.*?)</script>', Path("page.html").read_text())[1])
    channels = [channel for channel in data["loads"][0]["channels"] if channel["field"] == "deformation"]
    assert [channel["component"] for channel in channels] == NINE
    # The means are 0, 10, ... 80, and each component scatters by 1 round its own.
    assert [round((channel["low"] + channel["high"]) / 20) for channel in channels] == list(range(9))


def test_yx_is_xy_in_the_export_of_a_symmetric_tensor(folder):
    result = rh.open_result(FIXTURES / "v1.result.h5")
    result.export("voxels.csv", fields="stress_yx")
    assert columns("voxels.csv")["stress_xy"] == pytest.approx(result.field("stress", component="xy").ravel(order="F"))


def test_yx_is_xy_in_the_plots_of_a_symmetric_tensor():
    result = rh.open_result(FIXTURES / "release-1.1" / "laws-whole.result.h5")
    drawn = result.plot.field("stress", component="yx", smooth=False).axes[0].images[0].get_array().T
    assert np.array_equal(drawn, result.field("stress", component="xy"))
    assert result.plot.curve("yx").axes[0].get_xlabel() == "strain xy"
