import csv
import json
import tracemalloc

import numpy as np
import pytest
from support import SOFT, STIFF, command, random_labels

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.settings import Settings
from rpm_hpc.studies.paper import STUDIES, lab
from rpm_hpc.studies.scaling import launch, model, point


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_every_study_of_the_paper_writes_its_data_figure_and_claims(folder, monkeypatch):
    monkeypatch.setattr(lab, "CAPS", (2, 2))  # so most runs are capped, which the claims must survive
    assert main(["paper"]) == 0
    page = (folder / "paper" / "index.html").read_text()
    assert page.count("<img") == len(STUDIES) and all(rows_of(folder / "paper" / f"{name}.csv") for name in STUDIES)
    assert {row["holds"] for row in rows_of(folder / "paper" / "table1.claims.csv")[:2]} == {"no"}


@pytest.mark.long
def test_a_study_is_shared_among_ranks_marks_failed_runs_and_restarts_without_work(tmp_path):
    first, second = (command("paper", "gradient-flow", ranks=ranks, cwd=tmp_path) for ranks in (2, 1))
    assert "8 runs to do" in first.stderr and "0 runs to do" in second.stderr and first.stdout == second.stdout
    assert [row["holds"] for row in rows_of(tmp_path / "paper" / "gradient_flow.claims.csv")] == ["yes"] * 3
    assert [row["status"] for row in rows_of(tmp_path / "paper" / "gradient_flow.csv")].count("diverged") == 1


def test_a_run_that_hits_its_cap_is_marked(tmp_path):
    bench = lab.Lab(tmp_path, False, Communicator(), print)
    bench.store.mkdir()
    bench.cap = 200
    assert [row["status"] for row in bench.points([lab.Point("classical", 20), lab.Point("classical", 100)])] == [
        "converged",
        "capped",
    ]


def test_refinement_brackets_the_grids_true_error(folder, capsys):
    (folder / "discs.toml").write_text(
        'physics = "conduction"\n[microstructure]\nshape = [64, 64]\n'
        'generator = { kind = "inclusions", inclusions = [{ radius = 0.3989422804 }] }\n'
        "[[phase]]\nlabel = 0\nconductivity = 1\n[[phase]]\nlabel = 1\nconductivity = 10\n"
        "[solver]\ndiscretization = 'hex8'"
    )
    assert main(["refine", "discs.toml", "--json"]) == 0
    for grid in json.loads(capsys.readouterr().out)["grids"]:
        true_error = abs(grid["tensor"][0][0] / 2.41546738 - 1)  # the multipole series
        assert true_error < 1.5 * grid["grid_error"] < 10 * true_error


@pytest.mark.mpi
def test_the_model_counts_the_messages_and_bytes_that_are_sent(comm, layout):
    row = point.measure(Communicator(comm), (24, 24, 36), Settings(max_iterations=3, decomposition=layout), None)
    messages, sent = model.traffic(row["shape"], tuple(row["process_grid"]), row["precision"])
    assert (row["messages"], row["bytes"], row["reduction_count"]) == (messages, pytest.approx(sent, rel=1e-3), 3)


@pytest.mark.mpi
def test_the_arrays_that_a_rank_holds_shrink_with_the_ranks(comm, layout):
    from mpi4py import MPI

    def peak(group, shape):
        labels = random_labels(shape).astype(np.uint8)
        tracemalloc.start()
        cell = rh.Cell(labels, {0: SOFT, 1: STIFF}, comm=group, decomposition=layout)
        rh.solve(cell, {"xx": 1}, tolerance=0.5, precision="single")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    shapes = [(16, 8, 8), (60, 72, 72)]  # the first loads the kernels
    *_, alone, shared = [peak(group, shape) for shape in shapes for group in (MPI.COMM_SELF, comm)]
    # Each transpose takes one more spectrum, a tenth of the rest; the cache-sized buffers do not shrink.
    assert shared < 1.25 * alone / comm.size + 2e6


@pytest.mark.long
def test_a_scaling_study_marks_oversubscribed_runs_and_labels_its_prediction(tmp_path):
    study = ["strong", "--ranks", 1, 2, "--size", 16, "--iterations", 3, "--decompositions", "slab"]
    done = command("scale", *study, "--launcher", "taskset -c 0 mpirun --bind-to none", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    one, two = rows_of(tmp_path / "scaling" / "scaling.csv")
    assert (one["oversubscribed"], one["efficiency"]) == ("False", "1.0")
    assert (two["oversubscribed"], two["speed_up"], two["efficiency"], two["hosts"]) == ("True", "", "", "1")
    assert all(float(two[part]) > 0 for part in (*point.PARTS, "io_seconds", "peak_bytes"))
    last = rows_of(tmp_path / "scaling" / "prediction.csv")[-1]
    assert (last["size"], last["ranks"]) == ("2048", "16384") and float(last["predicted_seconds_per_iteration"]) > 0
    assert (tmp_path / "scaling" / "strong.png").exists()


@pytest.mark.parametrize(("ranks", "shape"), [(1, (8, 8, 8)), (2, (8, 8, 16)), (8, (16, 16, 16)), (12, (24, 16, 16))])
def test_a_weak_study_keeps_the_voxels_per_rank(ranks, shape):
    assert launch.weak_shape((8, 8, 8), ranks) == shape


@pytest.mark.parametrize(
    ("launcher", "tasks_per_node", "ranks", "words"),
    [
        ("srun --mpi=pmix", "64(x4)", 2, "srun --nodes=1 --mpi=pmix -n 2"),
        ("srun --mpi=pmix", "64(x4)", 64, "srun --nodes=1 --mpi=pmix -n 64"),
        ("srun --mpi=pmix", "64(x4)", 65, "srun --nodes=2 --mpi=pmix -n 65"),
        ("nice /opt/bin/srun", "1,4(x2),3", 8, "nice /opt/bin/srun --nodes=2 -n 8"),
        ("srun", "", 8, "srun -n 8"),
        ("mpirun", "64(x4)", 2, "mpirun -n 2"),
    ],
)
def test_a_run_of_a_study_takes_no_more_nodes_than_it_needs(monkeypatch, launcher, tasks_per_node, ranks, words):
    monkeypatch.setenv("SLURM_TASKS_PER_NODE", tasks_per_node)
    assert launch.launch_words(launcher, ranks) == words.split()
