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


def test_the_text_and_the_report_show_the_transport(folder):
    result = rh.run(write_case(folder, channel_and_pockets(), phases=PORES), overrides={"physics": "conduction"})
    lines = [line.split() for line in repr(result).splitlines()]
    assert ["Tortuosity", "factor", "1.25", "-"] in lines and ["Formation", "factor", "4.5", "-"] in lines
    write_report(result, folder / "page.html")
    page = (folder / "page.html").read_text()
    assert "Tortuosity factor</th><td>1.25</td>" in page and "<td>80.00%</td>" in page and "15.00% floats" in page
