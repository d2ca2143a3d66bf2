"""Signals are raised in this process at chosen moments, so no test depends on timing."""

import io
import json
import signal
import sys

import pytest
from support import TWO_PHASES, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.microstructure.assignment import Assignment
from rpm_hpc.running.supervisor import Supervisor
from rpm_hpc.storage.hdf5 import Writer

LOAD = "[load]\nstrain = { xx = 0.01 }\n"


def signal_in(monkeypatch, owner, method, *numbers):
    """The first call of the method gets the signals."""
    original = getattr(owner, method)

    def signalled(*arguments):
        monkeypatch.setattr(owner, method, original)
        for number in numbers:
            signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(owner, method, signalled)


@pytest.mark.parametrize("echoes", [1, 2])
def test_ctrl_c_checkpoints_and_names_no_result(folder, monkeypatch, capsys, echoes):
    path, handler = write_case(folder, rest=LOAD), signal.getsignal(signal.SIGINT)
    signal_in(monkeypatch, Supervisor, "progress", *[signal.SIGINT] * echoes)
    monkeypatch.setattr("rpm_hpc.running.stop._ECHO_SECONDS", 1000)
    assert main(["run", str(path), "--json"]) == 75
    printed = capsys.readouterr()
    assert json.loads(printed.out)["interrupted"] and "result.h5" not in printed.out + printed.err
    assert signal.getsignal(signal.SIGINT) is handler
    assert main(["run", str(path), "--resume"]) == 0 and "resuming from" in capsys.readouterr().err


def test_ctrl_c_lets_a_result_that_is_being_written_finish(folder, monkeypatch):
    signal_in(monkeypatch, Writer, "write", signal.SIGINT)
    assert rh.run(write_case(folder, rest=LOAD)).converged


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_second_ctrl_c_abandons_the_result_and_prints_the_answer_without_its_name(
    folder, monkeypatch, capsys, options
):
    signal_in(monkeypatch, Supervisor, "finished", signal.SIGINT)
    monkeypatch.setattr("rpm_hpc.running.stop._ECHO_SECONDS", 1e-3)
    monkeypatch.setattr(
        "rpm_hpc.results.writer.ResultWriter._describe_load", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert main(["run", str(write_case(folder, rest=LOAD)), *options]) == 130
    printed = capsys.readouterr().out
    assert "stress" in printed and "result.h5" not in printed
    assert sorted(file.name for file in folder.iterdir()) == ["case.checkpoint.h5", "case.npy", "case.toml"]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_ends_a_run_that_is_still_setting_up(folder, monkeypatch, number, status):
    signal_in(monkeypatch, Assignment, "rows_of", number)
    monkeypatch.setattr("rpm_hpc.running.job.Problem", None)
    assert main(["run", str(write_case(folder, rest=LOAD))]) == status
    assert not list(folder.glob("*.h5*"))


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_name_that_the_terminal_cannot_show_is_escaped(folder, monkeypatch, command):
    path = write_case(folder, rest=LOAD, phases=TWO_PHASES + 'name = "\\u03b3-Fe, tremp\\u00e9"')
    terminal = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main([command, str(path)]) == 0
    assert b"\\u03b3-Fe, tremp\xe9" in terminal.buffer.getvalue()
