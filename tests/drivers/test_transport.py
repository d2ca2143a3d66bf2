import json

import numpy as np
import pytest
from support import write_case

import rpm_hpc as rh
from rpm_hpc.report.html import write_report

PORES = "[[phase]]\nlabel = 0\nvoid = true\n[[phase]]\nlabel = 1\nconductivity = 3"


def channel_and_pockets():
    """Of 20 conducting voxels, 16 run straight along x, 3 float and 1 lies on a face."""
    labels = np.zeros((8, 9), int)
    labels[:, 1:3] = labels[2:5, 5] = labels[0, 7] = 1
    return labels


@pytest.mark.mpi
def test_pockets_add_to_the_tortuosity_but_not_to_the_flux(comm):
    cell = rh.Cell(channel_and_pockets(), {0: rh.Void(), 1: rh.Conductor(3)}, comm=comm)
    effective = rh.effective(cell, tolerance=1e-10)
    if comm.rank == 0:  # the properties are not collective
        found = effective.properties
        assert found["formation_factor"] == {"x": pytest.approx(9 / 2), "y": None}
        assert found["tortuosity"] == {"x": pytest.approx(20 / 16), "y": None}
        assert (found["connected"], found["floating"]) == ({"x": 16 / 20, "y": 0}, 3 / 20)


@pytest.mark.parametrize(
    "phases", [{0: rh.Conductor(1), 1: rh.Conductor(3)}, {0: rh.Void(), 1: rh.Conductor([3, 1, 1])}]
)
def test_unlike_or_anisotropic_conductors_have_no_tortuosity(phases):
    assert "tortuosity" not in rh.effective(rh.Cell(channel_and_pockets(), phases)).properties


@pytest.mark.parametrize(("discretization", "joins"), [("finite-volume", False), ("hex8", True)])
def test_a_diagonal_conducts_between_mirrors_only_where_corners_connect(discretization, joins):
    cell = rh.Cell(np.eye(6), {0: rh.Void(), 1: rh.Conductor(3)}, boundary=("mirror", "free"))
    found = rh.effective(cell, discretization=discretization).properties
    assert found["connected"] == {"x": joins, "y": joins} and found["floating"] == (0 if joins else 4 / 6)
    assert (found["tortuosity"]["x"] is not None) == joins and found["tortuosity"]["y"] is None


def test_the_air_round_a_sample_does_not_count_in_its_formation_factor():
    labels = np.broadcast_to([2, 1, 0, 0, 1, 0, 2], (5, 7))  # two of the sample's five rows conduct
    cell = rh.Cell(labels, {0: rh.Void(), 1: rh.Conductor(3), 2: rh.Outside()}, boundary=("mirror", "free"))
    found = rh.effective(cell, discretization="finite-volume", tolerance=1e-10).properties
    assert (found["formation_factor"]["x"], found["tortuosity"]["x"]) == pytest.approx((5 / 2, 1))


def test_the_electrodes_pores_have_the_tortuosity_of_assembled_solves(shared, folder):
    samples = shared / "cases" / "samples"
    expected = json.loads((samples / "expected.json").read_text())["pores"]["tortuosity"]
    found = rh.run(samples / "pores.toml", overrides={"output.fields": []}).effective["tortuosity"]
    assert list(found.values()) == pytest.approx(expected, rel=1e-5)  # the tolerance of 1e-6, on the largest entry


def test_the_text_and_the_report_show_the_transport(folder):
    result = rh.run(write_case(folder, channel_and_pockets(), phases=PORES), overrides={"physics": "conduction"})
    lines = [line.split() for line in repr(result).splitlines()]
    assert ["Tortuosity", "factor", "1.25", "-"] in lines and ["Formation", "factor", "4.5", "-"] in lines
    write_report(result, folder / "page.html")
    page = (folder / "page.html").read_text()
    assert "Tortuosity factor</th><td>1.25</td>" in page and "<td>80.00%</td>" in page and "15.00% floats" in page
