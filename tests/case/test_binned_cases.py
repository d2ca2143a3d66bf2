"""``microstructure.bin`` in a case: what is read, reported, stored and advised."""

import gzip
import re

import numpy as np
import pytest
from support import TWO_PHASES, apart, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.parallel import memory
from rpm_hpc.running.check import check
from rpm_hpc.running.supervisor import Supervisor

LABELS = random_labels((12, 10, 7))
BINNED = {"microstructure.bin": 2, "microstructure.spacing": [1, 1, 2]}


def test_the_result_and_the_plan_have_the_coarse_grid_and_the_fine_fractions(folder):
    case = write_case(folder, LABELS)
    result = rh.run(case, overrides=BINNED)
    for summary in (result.summary, check(Case.read(case, BINNED), 1)):
        assert (summary["bin"], summary["grid"], summary["spacing"]) == (2, [6, 5, 4], [2, 2, 3.5])
        assert summary["phases"][1]["fraction"] == pytest.approx(LABELS.mean(), rel=1e-14)
        assert "12 x 10 x 7 image is binned by 2" in summary["notes"][-2] and "along z," in summary["notes"][-1]
    assert result.field("stress").shape == (6, 5, 4, 6)
    assert set(np.unique(result.field("phase"))) == {0, 1}
    load = result.loads[0]
    parts = [phase["stress"]["mean"]["xx"] for phase in load["phases"]]
    assert np.dot(parts, [1 - LABELS.mean(), LABELS.mean()]) == pytest.approx(load["stress"]["xx"], rel=1e-10)


@pytest.mark.mpi
def test_a_compressed_scan_is_cropped_and_then_binned(comm, folder):
    if comm.rank == 0:
        (folder / "scan.raw.gz").write_bytes(gzip.compress(LABELS.T.astype("u1").tobytes()))
        keys = 'file = "scan.raw.gz"\nshape = [12, 10, 7]\ndtype = "uint8"\ncrop = [[1, 12], [2, 9], [0, 7]]\nbin = 2'
        (folder / "scan.toml").write_text(f"[microstructure]\n{keys}\n{TWO_PHASES}")
    comm.Barrier()
    case = Case.read(folder / "scan.toml")
    read, given = case.cell(comm), rh.Cell(LABELS[1:, 2:9], case.phases, bin=2, comm=comm)
    assert np.array_equal(read.table.stiffness[read.rows], given.table.stiffness[given.rows])


def test_a_checkpoint_resumes_only_with_the_same_binning(folder, monkeypatch):
    """The enlarged image, binned, has the very voxels of the plain one."""
    enlarged = np.kron(LABELS[:6, :5, :4], np.ones((2, 2, 2), int))
    case, progress = write_case(folder, enlarged), Supervisor.progress
    whole = rh.run(case, "whole.h5", overrides={"microstructure.bin": 2})

    def stopping(self, *arguments):
        self._stop.made = True
        progress(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(rh.Interrupted):
        patch.setattr(Supervisor, "progress", stopping)
        rh.run(case, overrides={"microstructure.bin": 2})
    plain = write_case(folder, LABELS[:6, :5, :4], name="plain")
    with pytest.raises(rh.InputError, match="bin"):
        rh.run(plain, "case.result.h5", overrides={"microstructure.spacing": [2, 2, 2]}, resume=True)
    assert apart(rh.run(case, overrides={"microstructure.bin": 2}, resume=True).stiffness, whole.stiffness) < 1e-6


def test_check_and_the_guard_name_the_least_bin_that_fits(folder, monkeypatch):
    spare = 300 << 20
    monkeypatch.setattr(memory, "node_available", lambda: memory.PROCESS_BYTES + spare)
    monkeypatch.setattr(memory, "spare_per_rank", lambda comm: spare)
    case = folder / "large.toml"
    case.write_text(f'[microstructure]\nshape = [4000, 3000]\ngenerator = {{ kind = "laminate" }}\n{TWO_PHASES}')

    def lack(factor):
        return [note for note in check(Case.read(case, {"microstructure.bin": factor}), 1)["notes"] if "memory" in note]

    advised = int(re.search(r"with bin = (\d+) it would fit", lack(1)[0])[1])
    assert advised > 1 and not lack(advised) and lack(advised - 1)
    with pytest.raises(rh.InputError, match=f"with bin = {advised} it would fit"):
        rh.run(case)


@pytest.mark.parametrize(
    ("overrides", "rest", "message"),
    [
        ({"microstructure.bin": 0}, "", "microstructure.bin = 0 is not allowed"),
        ({"microstructure.bin": [2, 2, 1]}, "", "one whole number"),
        ({"microstructure.bin": 2}, "[[step]]\nstrain = { xx = 0.01 }", "is for linear loads"),
    ],
)
def test_what_cannot_be_binned_is_refused_before_the_image_is_read(folder, overrides, rest, message):
    with pytest.raises(rh.InputError, match=message):
        Case.read(write_case(folder, rest=rest), overrides)


def test_a_run_says_when_much_of_its_solid_shares_voxels_with_pores(folder):
    """Of a wall's five layers, one is in a voxel with pore."""
    phases = "[[phase]]\nlabel = 0\nvoid = true\n\n[[phase]]\nlabel = 1\nyoung = 1.0\npoisson = 0.3\n"
    case = write_case(folder, np.broadcast_to(np.arange(8) < 5, (4, 4, 8)), phases=phases)
    notes = rh.run(case, overrides={"microstructure.bin": 4}).summary["notes"]
    assert any(note.startswith("20% of the solid shares its voxel with a pore") for note in notes)
