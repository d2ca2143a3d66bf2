"""Surveys the interface of whichever rpm_hpc is importable, as plain data.

With release 1.1 on the path, `python tests/project/released.py` in an empty folder prints interface-1.1.json.
Release 1.0's copy of this file made interface-1.0.json. A later survey may only add to what it finds.
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
from pathlib import Path

import numpy as np

import rpm_hpc as rh
from rpm_hpc.cli.main import main, parser

# These take or give only the solver's own objects, which no user has.
_INTERNAL = {"snapshot", "restored", "superposed", "split", "deliver", "all_branches"}

#: Users' laws import these.
LAW_MODULES = ("rpm_hpc.materials.laws.tensors", "rpm_hpc.compiled.control")

CELL = '[microstructure]\nshape = [8, 8]\ngenerator = { kind = "laminate" }\n'
SOLIDS = "".join(f"[[phase]]\nlabel = {n}\nyoung = {n + 1}\npoisson = 0.3\nexpansion = {n + 1}e-5\n" for n in (0, 1))
CONDUCTORS = "".join(f"[[phase]]\nlabel = {n}\nconductivity = {n + 1}\n" for n in (0, 1))
PORE = "[[phase]]\nlabel = 0\nvoid = true\n[[phase]]\nlabel = 1\nconductivity = 1\n"
PULL = "[[step]]\nstrain = { xx = 0.02 }\nstress = { yy = 0, xy = 0 }\ntemperature_change = 1\nincrements = 4\n"
GREYS = "".join(f"[[phase]]\nrange = [{128 * n}, {128 * n + 127}]\nconductivity = {n + 1}\n" for n in (0, 1))
CASES = {
    "stiffness": CELL + SOLIDS,
    "load": CELL + SOLIDS + "[load]\ntemperature_change = 1",
    "conductivity": 'physics = "conduction"\n' + CELL + CONDUCTORS,
    "transport": 'physics = "conduction"\n' + CELL + PORE,
    "path": CELL + SOLIDS + "plasticity = { yield_stress = 0.002, hardening = 0.1 }\n" + PULL,
    "scan": 'physics = "conduction"\n[microstructure]\nfile = "scan.npy"\n' + GREYS,
}


def parameters(function):
    """Each as "name kind default", without a default if it is required."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = "" if parameter.default is parameter.empty else repr(parameter.default)
        found.append(f"{parameter.name} {parameter.kind.name} {default}".strip())
    return found


def write_cases():
    for name, text in CASES.items():
        Path(f"{name}.toml").write_text(text)
    x, y = np.indices((32, 32)) * np.pi / 16
    np.save("scan.npy", (128 + 100 * np.sin(x) * np.cos(y) + 20 * np.cos(3 * x)).astype(np.uint8))


def names():
    """The signature of each public name and of each public member of its objects; None for an attribute."""
    found = {"__version__": None} if rh.__version__ else {}
    for name in rh.__all__:
        with contextlib.suppress(ValueError):  # a plain exception has no signature
            found[name] = None
            found[name] = parameters(getattr(rh, name))
    for title, owner in _owners():
        for name in sorted(set(dir(owner)) - set(dir(Exception)) - _INTERNAL):
            if not name.startswith("_"):
                member = inspect.getattr_static(owner, name)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                found.setdefault(f"{title}.{name}", parameters(getattr(owner, name)) if is_method else None)
    return found


def _owners():
    """Each public class and each object that the interface hands out, with its title."""
    cell = rh.Cell(np.eye(4), {0: rh.Isotropic(1, 0.3), 1: rh.Isotropic(2, 0.3)})
    solution, result, path_result = rh.solve(cell, {"xx": 1}), rh.run("stiffness.toml"), rh.run("path.toml")
    owners = {name: getattr(rh, name) for name in rh.__all__ if inspect.isclass(getattr(rh, name))}
    owners |= {"Cell": cell, "Cell.physics": cell.physics, "Cell.boundary": cell.boundary}
    owners |= {"Solution": solution, "Solution.load": solution.load, "Solution.plot": solution.plot}
    owners |= {"Effective": rh.effective(cell), "LoadPath": rh.follow(cell, [{"strain": {"xx": 1}, "increments": 1}])}
    owners |= {"Result": result, "Plots": result.plot, "Result of a path": path_result}
    owners |= {"rpm()": rh.rpm(np.cos, np.zeros(1)), "audit()": rh.audit("scan.toml")}
    owners |= {"read_image()": rh.read_image("scan.npy"), "NotConverged": rh.NotConverged("")}
    # A class lacks the attributes that have no default.
    instances = [
        rh.Isotropic(1, 0.3),
        rh.Cubic(3, 1, 1),
        rh.Hexagonal(c11=3, c12=1, c13=1, c33=4, c44=1),
        rh.TransverselyIsotropic(2, 1, 1, 0.2, 0.2),
        rh.Orthotropic(3, 2, 1, 1, 1, 1, 0.2, 0.2, 0.2),
        rh.Anisotropic(np.eye(6)),
        rh.Conductor(1),
        rh.Void(),
        rh.Outside(),
        rh.Orientations(np.eye(3)[None]),
    ]
    return [*owners.items(), *((type(instance).__name__, instance) for instance in instances)]


def law_modules():
    """Each public name of the modules that users' laws import: a function's signature, or an array's values."""
    found = {}
    for module in LAW_MODULES:
        for name, member in vars(importlib.import_module(module)).items():
            if name.startswith("_") or name in _INTERNAL:
                continue
            if isinstance(member, np.ndarray):
                found[f"{module}.{name}"] = member.tolist()
            elif inspect.isfunction(member) and member.__module__ == module:
                found[f"{module}.{name}"] = parameters(member)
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
    commands += [["check", "path.toml"], ["audit", "scan.toml"]]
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
    write_cases()
    parts = {"names": names(), "law_modules": law_modules(), "flags": flags(), "printed_keys": printed_keys()}
    blocks = []
    for title, part in parts.items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        blocks.append(f' "{title}": {{\n{lines}\n }}')
    print("{\n" + ",\n".join(blocks) + "\n}")
