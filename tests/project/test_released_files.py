"""The results and checkpoints that release 1.1 wrote open whole, and resume to that release's uninterrupted answer.

Release 1.1 itself wrote everything in fixtures/release-1.1, on one rank and from the cases there. Never regenerate it.
Each NAME-whole.result.h5 is the result of a run that was not interrupted. The other files were made as follows.

tensor  A tensor with a scale, between mirrors. SIGUSR1 stopped it in iteration 4 of load 3.
laws    A path with three built-in laws, an expansion, an oriented phase and a measured table. SIGUSR1 stopped it in
        iteration 3 of increment 4, which is the second of a step with adaptive increments.
own     A path with the Python law in own.py, run to its end. own-whole.result.h5 has APPENDED as a second step.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, apart, long

import rpm_hpc as rh
from rpm_hpc.cli.main import main

FIXTURES = ROOT / "tests" / "fixtures" / "release-1.1"
RESULTS = ["tensor-whole", "laws", "laws-whole", "own", "own-whole"]
APPENDED = "\n[[step]]\nstrain = { xx = 0.004, yz = 0.008 }\nincrements = 2\n"


@pytest.fixture
def edit(folder, comm):
    """Copies the fixtures into the working directory, and gives a function that replaces text in one of them."""

    def edit(file, old, new):
        if comm.rank == 0:
            Path(file).write_text(Path(file).read_text().replace(old, new))
        comm.Barrier()

    if comm.rank == 0:
        shutil.copytree(FIXTURES, folder, dirs_exist_ok=True)
        Path("own.toml").write_text(Path("own.toml").read_text() + APPENDED)
    comm.Barrier()
    return edit


def released(name):
    return rh.open_result(FIXTURES / f"{name}.result.h5")


def stored_fields(name):
    """Each scalar field [x, y(, z)] as h5py reads it, by its frame's keyword and number, its name and its component."""
    found = {}
    with h5py.File(FIXTURES / f"{name}.result.h5") as file:
        keyword, frames = ("increment", file["outputs"]) if "outputs" in file else ("load", file["loads"])
        for number, frame in frames.items():
            for field, item in frame["fields"].items():
                for component, values in item.items() if isinstance(item, h5py.Group) else [(None, item)]:
                    found[keyword, int(number), field, component] = values[()].T.reshape(file.attrs["shape"])
    assert found
    return found


def curve(result, word):
    return np.array([list(increment[word].values()) for increment in result.increments])


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_with_its_whole_summary_and_every_field(name):
    result = released(name)
    with h5py.File(result.path) as file:
        stored = json.loads(file["summary"][()])
    assert {key: result.summary[key] for key in stored} == stored
    assert ("NOT FINISHED" in repr(result)) == (name == "laws")
    for (keyword, number, field, component), values in stored_fields(name).items():
        assert np.array_equal(result.field(field, component=component, **{keyword: number}), values)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_exports_every_field(folder, name):
    result = released(name)
    for (keyword, number, field, component), values in stored_fields(name).items():
        column = f"{field}_{component}" if component else field
        result.export("voxels.csv", fields=column, overwrite=True, **{f"{keyword}s": number})
        exported = np.genfromtxt("voxels.csv", delimiter=",", names=True, usecols=[column])[column]
        assert np.array_equal(exported.astype(values.dtype), values.ravel(order="F"))


@pytest.mark.parametrize(
    ("name", "words"),
    [("laws", "viscous strain 1 xy"), long("tensor-whole", "Effective stiffness"), long("own", "accumulated")],
)
def test_a_result_makes_its_report(folder, name, words):
    assert main(["report", str(FIXTURES / f"{name}.result.h5"), "-o", "page.html"]) == 0
    assert words in Path("page.html").read_text()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "place"), [("tensor", "load 3, iteration 5"), ("laws", "increment 4, iteration 4"), ("own", "increment 3")]
)
def test_a_run_goes_on_where_it_stopped(edit, comm, name, place):
    with pytest.raises(rh.Interrupted, match=f"in {place}"):
        rh.run(f"{name}.toml", resume=True, time_limit=0, comm=comm)


@pytest.mark.mpi
def test_a_tensor_resumes_to_the_uninterrupted_answer(edit, comm):
    resumed, whole = rh.run("tensor.toml", resume=True, comm=comm), released("tensor-whole")
    assert apart(resumed.stiffness, whole.stiffness) < 2e-9  # each is within the case's tolerance, 1e-9
    for load, (found, truth) in enumerate(zip(resumed.loads, whole.loads, strict=True)):
        assert abs(found["iterations"] - truth["iterations"]) <= 1
        # The tensor's error is the square of the fields'.
        assert apart(resumed.field("von_mises", load), whole.field("von_mises", load)) < 1e-4


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["laws", "own"])
def test_a_path_resumes_to_the_uninterrupted_answer(edit, comm, name):
    resumed, stopped, whole = rh.run(f"{name}.toml", resume=True, comm=comm), released(name), released(f"{name}-whole")
    assert resumed.increments[: len(stopped.increments)] == stopped.increments
    assert resumed.outputs == whole.outputs
    # Each increment is solved to 1e-9 of the largest stress, and the fields may lose a few digits more.
    assert apart(curve(resumed, "strain"), curve(whole, "strain")) < 1e-7
    assert apart(curve(resumed, "stress"), curve(whole, "stress")) < 1e-7
    for increment in whole.outputs:
        for field in whole.fields:
            assert apart(resumed.field(field, increment=increment), whole.field(field, increment=increment)) < 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("tensor.toml", "young = 1.5", "young = 1.6"),
        ("tensor.toml", "[0, 0.2]", "[0, 0.25]"),
        ("tensor.toml", '"periodic"', '"mirror"'),
        ("laws.toml", "young = 50.0", "young = 51.0"),
        ("laws.toml", "[0.05, 0.3]", "[0.05, 0.31]"),
        ("laws.toml", "exponent = 3.0", "exponent = 3.5"),
        ("laws.toml", "times = [1.5]", "times = [1.6]"),
        ("laws.toml", "expansion = 2e-5", "expansion = 3e-5"),
        ("laws.toml", "[30.0, 0, 0]", "[35.0, 0, 0]"),
        ("laws.toml", "xx = 0.0045", "xx = 0.005"),
        ("laws.csv", "0.0015", "0.0016"),
        ("own.toml", "young = 70.0", "young = 71.0"),
        ("own.toml", "limit = 0.2", "limit = 0.18"),
        ("own.toml", "limit = 0.2", "limit = 0.22"),
        ("own.toml", "xx = 0.01", "xx = 0.011"),
        ("own.py", "[1.0, 0.9]", "[1.0, 0.8]"),
    ],
)
def test_a_checkpoint_is_refused_and_kept_once_its_case_has_changed(edit, comm, file, old, new):
    name = Path(file).stem
    edit(file, old, new)
    with pytest.raises(rh.InputError, match=rf"{name}\.checkpoint\.h5 .*without --resume"):
        rh.run(f"{name}.toml", resume=True, comm=comm)
    assert Path(f"{name}.checkpoint.h5").read_bytes() == (FIXTURES / f"{name}.checkpoint.h5").read_bytes()
