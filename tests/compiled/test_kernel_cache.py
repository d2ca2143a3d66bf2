"""A cached kernel is never older than a formula that it was traced from, wherever in the package that lies."""

import shutil
import sys

from support import ROOT, execute

KERNEL = """
from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.elsewhere.formula import formula

part = inlined(formula)


@kernel
def answer(x):
    return part(x)
"""
PROGRAM = "from rpm_hpc.operators.added import answer; print(answer(10), sum(answer.stats.cache_hits.values()))"


def test_a_formula_in_another_folder_is_compiled_again_once_it_changes(tmp_path):
    package = shutil.copytree(ROOT / "rpm_hpc", tmp_path / "rpm_hpc", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "elsewhere").mkdir()
    (package / "operators" / "added.py").write_text(KERNEL)
    environment = {"RPM_HPC_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def answer_and_cache_hits(factor):
        (package / "elsewhere" / "formula.py").write_text(f"def formula(x):\n    return {factor} * x\n")
        return execute([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, **environment).stdout.split()

    assert answer_and_cache_hits(2) == ["20", "0"]
    assert answer_and_cache_hits(2) == ["20", "1"]
    assert answer_and_cache_hits(3) == ["30", "0"]
