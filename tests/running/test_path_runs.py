"""Cases with steps, from the file to the result: outputs, checkpoints, and what is refused."""

import csv
import json
import pickle
import re
import shutil
import time
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from paths import PHASES, PULL, RELEASE
from support import ROOT, apart, command, long, random_labels, summary_of, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.running.job import Job
from rpm_hpc.running.progress import Progress
from rpm_hpc.running.stop import StopRequest

TIGHT = "[solver]\ntolerance = 1e-9\n"


def curve(increments, word="stress"):
    return np.array([list(increment[word].values()) for increment in increments])


class Cue(Progress):
    """Does ``action`` in the third iteration of an increment."""

    def __init__(self, increment, action):
        self.increment, self.action = increment, action

    def update(self, status):
        if (status.number, status.iterations) == (self.increment, 3):
            self.action()


def run_until(case, increment, action, comm=None, stop=None, **overrides):
    job = Job(Communicator.of(comm), Cue(increment, action), stop or StopRequest(), 0.0)
    job.execute(case, None, overrides, resume=False, time_limit=None)


def test_a_run_gives_the_curve_of_follow_in_its_summary_result_csv_and_time_steps(folder, capsys):
    case = write_case(folder, rest=PULL + RELEASE + TIGHT, phases=PHASES)
    assert main(["run", str(case), "--progress", "plain"]) == 0
    said, result = capsys.readouterr(), rh.open_result("case.result.h5")
    assert "offset yield stress (xx)" in said.out and re.search(r"step 1, increment 2 of 5: .* left", said.err)

    phases = {0: rh.Isotropic(70, 0.3, plasticity={"yield_stress": 0.2, "hardening": 2}), 1: rh.Isotropic(400, 0.2)}
    cell = pickle.loads(pickle.dumps(rh.Cell(random_labels((6, 5, 7)), phases)))
    steps = [{"strain": {"xx": 0.008}, "stress": dict.fromkeys(["yy", "zz", "yz", "xz", "xy"], 0), "increments": 3}]
    path = rh.follow(cell, [*steps, {"stress": {"xx": -0.4}, "increments": 2, "time": 4}], tolerance=1e-9)
    assert result.converged and result.increments == path.increments
    assert result.summary["offset_yield"] == path.offset_yield

    rows = list(csv.DictReader(Path("case.result.csv").read_text().splitlines()))
    assert [float(row["stress_xx"]) for row in rows] == path.stress[:, 0].tolist()
    matrix = result.field("phase") == 0
    assert float(rows[2]["phase1_stress_xx"]) == pytest.approx(result.field("stress", increment=3)[matrix, 0].mean())
    with h5py.File(result.path) as file:
        assert np.array_equal(file["curve/strain"], path.strain)

    assert result.outputs == [3, 5] and np.array_equal(result.field("plastic_strain"), path.field("plastic_strain"))
    view = ElementTree.parse("case.result.xdmf")
    assert [float(step.get("Value")) for step in view.iter("Time")] == [1, 5]
    name, dataset = view.findall(".//Attribute[@Name='equivalent_plastic_strain']/DataItem")[-1].text.split(":")
    with h5py.File(name) as file:
        assert np.array_equal(file[dataset][()].T, path.field("equivalent_plastic_strain"))
    with pytest.raises(rh.InputError, match=r"has fields for the increments \[3, 5\]"):
        result.field("stress", increment=1)


@pytest.mark.long
def test_the_report_plots_the_curve_and_the_state(folder):
    rh.run(write_case(folder, random_labels((6, 5)), "[[step]]\nstrain = { xy = 0.01 }\n", PHASES))
    assert main(["report", "case.result.h5", "-o", "page.html"]) == 0
    page = Path("page.html").read_text()
    assert "<h2>Curve</h2>" in page and '"label": "plastic strain xy"' in page and "strain xy" in page
    (line, *_), result = rh.open_result("case.result.h5").plot.curve().axes[0].lines, rh.open_result("case.result.h5")
    assert line.get_ydata()[1:].tolist() == curve(result.increments)[:, 2].tolist()


@pytest.mark.mpi
def test_a_path_resumes_on_other_ranks_in_mid_increment_and_with_steps_appended(folder, comm):
    from mpi4py import MPI

    whole = rh.run(write_case(folder, rest=PULL + RELEASE + TIGHT, phases=PHASES, comm=comm, name="whole"), comm=comm)
    case, stop = write_case(folder, rest=PULL + TIGHT, phases=PHASES, comm=comm), StopRequest()
    with pytest.raises(rh.Interrupted, match="in increment 3"):
        run_until(case, 3, lambda: setattr(stop, "made", True), comm, stop)
    stopped = rh.open_result("case.result.h5")
    assert not stopped.converged and len(stopped.increments) == 2 and "NOT FINISHED" in repr(stopped)
    comm.Barrier()
    if comm.rank == 0:
        assert rh.run(case, resume=True, comm=MPI.COMM_SELF).converged
    write_case(folder, rest=PULL + RELEASE + TIGHT, phases=PHASES, comm=comm)
    resumed = rh.run(case, resume=True, comm=comm)
    assert resumed.increments[:2] == stopped.increments and resumed.outputs == [3, 5]
    assert apart(curve(resumed.increments, "strain"), curve(whole.increments, "strain")) < 1e-7
    assert apart(resumed.field("plastic_strain", increment=3), whole.field("plastic_strain", increment=3)) < 1e-6
    assert apart(resumed.field("plastic_strain"), whole.field("plastic_strain")) < 1e-6
    assert not list(folder.glob("*converged*"))


@pytest.mark.parametrize(
    ("old", "new", "message"), [("0.008", "0.009", "has followed other steps"), ("2.0 }", "3.0 }", "differs in laws")]
)
def test_a_checkpoint_of_other_steps_or_laws_is_refused(folder, old, new, message):
    case = write_case(folder, rest=PULL, phases=PHASES)
    rh.run(case)
    case.write_text(case.read_text().replace(old, new))
    with pytest.raises(rh.InputError, match=message):
        rh.run(case, resume=True)


def test_a_run_that_dies_leaves_its_finished_outputs_and_the_earlier_result_readable(folder):
    case = write_case(folder, rest=PULL + RELEASE, phases=PHASES)
    first = rh.run(case).field("stress", increment=3)

    def die():
        raise SystemExit

    with pytest.raises(SystemExit):
        run_until(case, 5, die, **{"output.increments": [2, 3, 5]})
    left = rh.open_result("case.result.h5")
    assert not left.converged and left.outputs == [2, 3] and np.array_equal(left.field("stress"), first)
    rh.run(case, overrides={"output.fields": []})
    assert np.array_equal(rh.open_result("case.result.converged.h5").field("stress", increment=3), first)
    assert len(list(Path("case.result.fields").iterdir())) == 2  # those of the result that was set aside


@pytest.mark.long
def test_beyond_the_limit_load_the_status_is_3_and_the_files_hold_only_what_converged(folder, capsys):
    phases = PHASES.replace(", hardening = 2.0", "")
    case = write_case(folder, np.zeros((2, 2, 2), int), "[[step]]\nstress = { xx = 0.3 }\nincrements = 2\n", phases)
    assert main(["run", str(case), "--progress", "none"]) == 3
    said, result = capsys.readouterr(), rh.open_result("case.result.h5")
    assert "NOT CONVERGED in increment 2" in said.out and "limit load" in said.err
    assert not result.converged and [increment["converged"] for increment in result.increments] == [True, False]
    assert len(Path("case.result.csv").read_text().splitlines()) == 2


def test_a_case_runs_the_law_that_it_names_and_opening_its_result_does_not(folder):
    law = "open('ran', 'w').close()\ndef update(strain, stiffness, Half):\n    return Half * (stiffness @ strain)\n"
    (folder / "cases").mkdir()
    (folder / "cases" / "mine.py").write_text(law)
    phases = "[[phase]]\nrange = [0, 1]\nyoung = 8.0\npoisson = 0.3\nlaw = { file = 'mine.py', Half = 0.5 }\n"
    rh.run(write_case(folder / "cases", rest=PULL + TIGHT, phases=phases))
    Path("ran").unlink()
    result = rh.open_result("case.result.h5")
    assert result.increments[-1]["stress"]["xx"] == pytest.approx(0.5 * 8 * 0.008) and repr(result)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("", "an effective tensor would ignore"),
        ("[[load]]\nstrain = { xx = 1 }\n", "a load or an effective tensor would ignore"),
        (PULL + "[[load]]\nstrain = { xx = 1 }\n", "keep one kind"),
        (PULL + "[output]\nincrements = [4]\n", "the steps have 3 increments"),
        (PULL + "[output]\nfields = ['plastic_strian']\n", "did you mean 'plastic_strain'"),
        ("[[phase]]\nlabel = 2\nvoid = true\ncreep = { rate = 1, exponent = 3 }\n" + PULL, "leaves no room"),
        ("creep = { rate = 1, exponent = 3 }\nplasticity = { yield_stress = 1 }\n" + PULL, "phase 2: .*keep one"),
    ],
)
def test_what_cannot_be_followed_is_refused(folder, rest, message):
    with pytest.raises(rh.InputError, match=message):
        rh.run(write_case(folder, rest=rest, phases=PHASES))


def test_a_phase_that_has_a_law_but_no_voxels_has_fields_of_zeros(folder):
    absent = "[[phase]]\nlabel = 2\nyoung = 1.0\npoisson = 0.3\ncreep = { rate = 1, exponent = 3 }\n"
    result = rh.run(write_case(folder, rest=absent + PULL, phases=PHASES))
    assert result.converged and result.field("plastic_strain").any() and not result.field("creep_strain").any()


def test_a_checkpoint_that_may_take_much_of_the_time_limit_is_timed_at_once(folder, monkeypatch):
    monkeypatch.setattr("rpm_hpc.running.write_time._RANK_BYTES_PER_SECOND", 1e-3)
    seen = []
    cue = Cue(1, lambda: seen.append(Path("case.checkpoint.h5").exists()))
    job = Job(Communicator(), cue, StopRequest(), time.monotonic())
    job.execute(write_case(folder, rest=PULL, phases=PHASES), None, {}, resume=False, time_limit=3600)
    assert seen and all(seen)


def test_a_linear_result_that_replaces_a_paths_takes_its_curve_and_fields_away(folder):
    rh.run(write_case(folder, rest=PULL, phases=PHASES))
    Path("case.result.fields/notes.txt").write_text("mine")
    assert Path("case.result.csv").exists() and list(Path("case.result.fields").glob("*.h5"))
    rh.run(write_case(folder))
    assert not Path("case.result.csv").exists()
    assert [file.name for file in Path("case.result.fields").iterdir()] == ["notes.txt"]


def test_a_path_that_an_unconverged_linear_run_sets_aside_keeps_its_fields(folder):
    stress = rh.run(write_case(folder, rest=PULL, phases=PHASES)).field("stress")
    with pytest.raises(rh.NotConverged):
        rh.run(write_case(folder), overrides={"solver.max_iterations": 1})
    assert np.array_equal(rh.open_result("case.result.converged.h5").field("stress"), stress)


def test_a_csv_file_of_the_users_is_not_replaced(folder):
    Path("case.result.csv").write_text("my,data\n")
    with pytest.raises(rh.InputError, match="is no rpm-hpc CSV file"):
        rh.run(write_case(folder, rest=PULL, phases=PHASES))


def test_check_counts_the_state_and_stays_within_250_bytes_per_voxel(folder, capsys):
    def bytes_on(size):
        shape = f"microstructure.shape=[{size},{size},{size}]"
        assert main(["check", "tensile_test", "--json", "--set", shape]) == 0
        return json.loads(capsys.readouterr().out)["bytes_per_rank"]

    assert 150 < (bytes_on(64) - bytes_on(48)) / (64**3 - 48**3) < 250


def test_a_result_of_format_2_opens():
    result = rh.open_result(ROOT / "tests" / "fixtures" / "v2.result.h5")
    assert result.format_version == 2 and result.converged and result.outputs == [2]
    assert result.field("stress")[..., 0].mean() == pytest.approx(result.increments[-1]["stress"]["xx"])


def test_a_paths_checkpoint_of_release_1_1_resumes_with_its_plastic_strain(folder, capsys):
    for name in ("v2.toml", "v2.checkpoint.h5"):
        shutil.copy(ROOT / "tests" / "fixtures" / name, folder)
    assert main(["run", "v2.toml", "--resume"]) == 0 and "after increment 1" in capsys.readouterr().err
    resumed, stored = rh.open_result("v2.result.h5"), rh.open_result(ROOT / "tests" / "fixtures" / "v2.result.h5")
    assert apart(curve(resumed.increments), curve(stored.increments)) < 1e-4
    assert apart(resumed.field("equivalent_plastic_strain"), stored.field("equivalent_plastic_strain")) < 1e-4


@pytest.mark.parametrize(
    ("name", "ranks"),
    [long(name, ranks) for name in ("cast_iron_tension", "sphere32_cycle", "spheres64") for ranks in (1, 3)],
)
def test_the_public_paths_give_the_curves_of_fans(shared, tmp_path, name, ranks):
    expected = json.loads((shared / "cases/paths/expected.json").read_text())[name]
    increments = summary_of(shared / f"cases/paths/{name}.toml", ranks=ranks, cwd=tmp_path)["increments"]
    for word in ("strain", "stress"):
        assert apart(curve(increments, word), expected[word]) < expected["agreement"]


@pytest.mark.long
def test_the_peak_memory_grows_by_at_most_250_bytes_per_voxel(tmp_path):
    """In double precision and with every voxel plastic, which is the most that the defaults can take."""
    phases = PHASES + "plasticity = { yield_stress = 0.3, kinematic = 2.0 }\n"
    rest = "[[step]]\nstrain = { xx = 1e-4 }\nincrements = 3\n[solver]\ntolerance = 1e-5\n[output]\nfields = []\n"
    peaks = []
    for size in (64, 64, 112):  # the first compiles
        labels = np.zeros((size,) * 3, np.uint8)
        labels[: size // 2] = 1
        done = command("run", write_case(tmp_path, labels, rest, phases), "--json", cwd=tmp_path)
        peaks.append(json.loads(done.stdout)["peak_bytes"])
    assert (peaks[2] - peaks[1]) / (112**3 - 64**3) <= 250
