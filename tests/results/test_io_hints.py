import h5py
import pytest
from support import write_case

import rpm_hpc as rh
from rpm_hpc.parallel import io_hints

LOAD = "[load]\nstrain = { xx = 0.01 }\n"


@pytest.mark.mpi
def test_rank_0s_hints_reach_mpi_io_on_every_rank_and_make_the_file(comm, folder, monkeypatch):
    opened, made, start, create = [], [], h5py.File.__init__, io_hints.create_file

    def opening(file, *arguments, **options):
        start(file, *arguments, **options)
        if options.get("driver") == "mpio":
            opened.append(dict(file.id.get_access_plist().get_fapl_mpio()[1].items()))

    monkeypatch.setattr(h5py.File, "__init__", opening)
    monkeypatch.setattr(io_hints, "create_file", lambda path, hints: (create(path, hints), made.append(path.exists())))
    path = write_case(folder, rest=LOAD, comm=comm)
    rh.run(path, comm=comm)
    if comm.rank == 0:
        monkeypatch.setenv("RPM_HPC_IO_HINTS", "striping_factor=4,romio_cb_write=automatic; cb_config_list=a:1,b:2 ")
    assert rh.run(path, "at 12:30.h5", comm=comm).converged
    own = {"striping_factor": "4", "romio_cb_write": "automatic", "cb_config_list": "a:1,b:2"}
    assert opened == [io_hints.DEFAULTS, io_hints.DEFAULTS | own] and made == [True] * (comm.rank == 0)


@pytest.mark.mpi
def test_a_switch_to_the_serial_writer_that_only_one_rank_has_holds_for_all(comm, folder, monkeypatch):
    monkeypatch.setenv("RPM_HPC_SERIAL_HDF5", str(int(comm.rank == comm.size - 1)))
    monkeypatch.setattr(io_hints, "as_info", None)
    assert rh.run(write_case(folder, rest=LOAD, comm=comm), comm=comm).converged


def test_a_malformed_hint_is_refused_before_solving(folder, monkeypatch):
    monkeypatch.setenv("RPM_HPC_IO_HINTS", "striping_factor 4")
    monkeypatch.setattr("rpm_hpc.running.job.Problem", None)
    with pytest.raises(rh.InputError, match="RPM_HPC_IO_HINTS: 'striping_factor' is no hint"):
        rh.run(write_case(folder))
