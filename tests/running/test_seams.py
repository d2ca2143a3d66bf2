import numpy as np
import pytest
from support import TWO_PHASES, write_case

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.report.html import write_report
from rpm_hpc.running.check import plan_of

QUICK = "[load]\nstrain = { xx = 0.01 }\n[solver]\ntolerance = 0.1\n[output]\nfields = []"


def slanted_strut():
    """It leaves through one x face far from where it enters the other."""
    x, y = np.indices((24, 24))
    return (abs(y - 6 - x / 2) < 3).astype(int)


def about_the_boundary(notes):
    return [note for note in notes if "boundary" in note]


@pytest.mark.mpi
def test_check_and_run_name_the_axis_and_the_key(comm, folder):
    path = write_case(folder, slanted_strut(), QUICK, comm=comm)
    (note,) = about_the_boundary(rh.run(path).summary["notes"])
    assert note.startswith("along x the opposite faces")
    assert about_the_boundary(plan_of(Case.read(path), 1).notes) == [note]


@pytest.mark.parametrize(("boundary", "notes"), [(["mirror", "periodic"], 0), (["periodic", "mirror"], 1)])
def test_only_periodic_axes_get_the_note(folder, boundary, notes):
    case = Case.read(write_case(folder, slanted_strut()), {"microstructure.boundary": boundary})
    assert len(about_the_boundary(plan_of(case, 1).notes)) == notes


def test_the_report_has_the_note_above_the_answer(folder):
    write_report(rh.run(write_case(folder, slanted_strut(), QUICK)), folder / "page.html")
    page = (folder / "page.html").read_text()
    assert page.index("along x the opposite faces") < page.index("Mean response")


def test_noisy_grey_levels_are_compared_by_phase(folder):
    grey = 100 * slanted_strut() + np.random.default_rng(0).integers(0, 100, (24, 24))
    phases = TWO_PHASES.replace("label = 0", "range = [0, 99]").replace("label = 1", "range = [100, 199]")
    assert about_the_boundary(plan_of(Case.read(write_case(folder, grey, phases=phases)), 1).notes)


def test_a_generated_cell_gets_no_note_even_if_cropped(folder):
    (folder / "cut.toml").write_text(
        "[microstructure]\nshape = [64, 64]\ncrop = [[0, 32], [0, 64]]\n"
        f'generator = {{ kind = "inclusions", inclusions = [{{ radius = 0.4 }}] }}\n{TWO_PHASES}{QUICK}'
    )
    generated = Case.read("cut.toml")
    assert not about_the_boundary([*plan_of(generated, 1).notes, *rh.run("cut.toml").summary["notes"]])
    assert about_the_boundary(plan_of(Case.read(write_case(folder, generated.image.array())), 1).notes)
