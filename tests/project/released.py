"""Surveys the interface of whichever rpm_hpc is importable, as plain data.

With release 1.0 on the path, `python tests/project/released.py` in an empty folder prints interface-1.0.json.
"""

import argparse
import contextlib
import inspect
import io
import json
from pathlib import Path

import numpy as np

import rpm_hpc as rh
from rpm_hpc.cli.main import main, parser

# Checkpoints call these with the solver's own objects, which no user has.
_INTERNAL = {"snapshot", "restored"}

CELL = '[microstructure]\nshape = [8, 8]\ngenerator = { kind = "laminate" }\n'
SOLIDS = "".join(f"[[phase]]\nlabel = {n}\nyoung = {n + 1}\npoisson = 0.3\nexpansion = {n + 1}e-5\n" for n in (0, 1))
CONDUCTORS = "".join(f"[[phase]]\nlabel = {n}\nconductivity = {n + 1}\n" for n in (0, 1))
CASES = {
    "stiffness": CELL + SOLIDS,
    "load": CELL + SOLIDS + "[load]\ntemperature_change = 1",
    "conductivity": 'physics = "conduction"\n' + CELL + CONDUCTORS,
}


def parameters(function):
    """Each as "name kind default", without a default if it is required."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = "" if parameter.default is parameter.empty else repr(parameter.default)
        found.append(f"{parameter.name} {parameter.kind.name} {default}".strip())
    return found


def names():
    """The signature of each public name and of each public member of its objects; None for an attribute."""
    cell = rh.Cell(np.eye(4), {0: rh.Isotropic(1, 0.3), 1: rh.Isotropic(2, 0.3)})
    Path("stiffness.toml").write_text(CASES["stiffness"])
    result = rh.run("stiffness.toml")
    owners = {name: getattr(rh, name) for name in rh.__all__ if inspect.isclass(getattr(rh, name))}
    owners |= {"Cell": cell, "Solution": rh.solve(cell, {"xx": 1}), "Effective": rh.effective(cell)}
    owners |= {"Result": result, "Plots": result.plot, "rpm()": rh.rpm(np.cos, np.zeros(1))}
    owners |= {"NotConverged": rh.NotConverged("")}
    found = {"__version__": None} if rh.__version__ else {}
    for name in rh.__all__:
        with contextlib.suppress(ValueError):  # a plain exception has no signature
            found[name] = None
            found[name] = parameters(getattr(rh, name))
    for title, owner in owners.items():
        for name in sorted(set(dir(owner)) - set(dir(Exception)) - _INTERNAL):
            if not name.startswith("_"):
                member = inspect.getattr_static(owner, name)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                found[f"{title}.{name}"] = parameters(getattr(owner, name)) if is_method else None
    return found


def flags():
    """Each command's flags, and its positional arguments by place."""
    top = parser()
    commands = next(action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    found = {}
    for name, command in {"rpm-hpc": top, **commands.choices}.items():
        positional = [action for action in command._actions if not action.option_strings]
        for action in command._actions:
            for flag in action.option_strings or [f"#{positional.index(action) + 1}"]:
                found[f"{name} {flag}"] = {
                    "nargs": action.nargs,
                    "required": action.required,
                    "default": str(action.default),
                    "choices": list(action.choices) if action.choices else None,
                }
    return found


def printed_keys():
    """For every object in what --json prints, its keys in order, each with the type of its value."""
    found = {}
    commands = [["run", f"{name}.toml"] for name in CASES]
    commands += [["check", "load.toml"], ["refine", "conductivity.toml", "--finest", "1"]]
    for name, text in CASES.items():
        Path(f"{name}.toml").write_text(text)
    for command in commands:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*command, "--json"]) == 0
        found |= _objects(json.loads(printed.getvalue()), " ".join(command[:2]))
    return found


def _objects(data, place):
    if isinstance(data, list) and data:
        return _objects(data[-1], f"{place}[-1]")
    if not isinstance(data, dict):
        return {}
    found = {place: [f"{key} {_kind(value)}" for key, value in data.items()]}
    for key, value in data.items():
        found |= _objects(value, f"{place}/{key}")
    return found


def _kind(value):
    return "number" if type(value) in (int, float) else type(value).__name__


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "printed_keys": printed_keys()}
    blocks = []
    for title, part in parts.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        blocks.append(f' "{title}": {{\n{lines}\n }}')
    print("{\n" + ",\n".join(blocks) + "\n}")
