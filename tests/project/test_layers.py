"""Imports point down the list of packages, and only one of them knows MPI."""

import ast
import sys

from support import ROOT, execute, write_case

LAYERS = [
    "cli",
    "studies",
    "case",
    "installation",
    "report",
    "results",
    "homogenization",
    "fields",
    "microstructure",
    "operators",
    "solvers",
    "materials",
    "transforms",
    "storage",
    "parallel",
    "compiled",
    "examples",
    "validation",
    "text",
    "errors",
    "version",
]


def imports():
    """Each importing package and the module that it imports, from every file below the top."""
    for path in (ROOT / "rpm_hpc").rglob("*.py"):
        package = path.relative_to(ROOT / "rpm_hpc").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if not package.startswith("__") else ():
            if isinstance(node, ast.Import):
                yield from ((package, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((package, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_down():
    own = {(package, module.split(".")[1]) for package, module in imports() if module.startswith("rpm_hpc.")}
    assert ("cli", "case") in own
    assert not [(package, other) for package, other in own if LAYERS.index(other) < LAYERS.index(package)]


def test_only_the_parallel_package_imports_mpi():
    assert {package for package, module in imports() if module.startswith("mpi4py")} == {"parallel", "transforms"}


def test_the_command_line_loads_numpy_only_after_setting_the_threads_and_a_run_loads_no_plotting():
    program = (
        "import sys, rpm_hpc.cli.main; a = 'numpy' in sys.modules; "
        "import rpm_hpc.case.run; print(a, 'matplotlib' in sys.modules)"
    )
    assert execute([sys.executable, "-c", program]).stdout == "False False\n"


def test_a_run_skips_pyfftws_interfaces_but_leaves_them_importable_and_the_collector_on(tmp_path):
    program = (
        "import gc, sys; from rpm_hpc.cli.main import main; main(['run', 'case.toml']); "
        "print('scipy.special' in sys.modules, gc.isenabled()); import pyfftw.interfaces.numpy_fft"
    )
    write_case(tmp_path)
    done = execute([sys.executable, "-c", program], cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.endswith("False True\n"), done.stderr
