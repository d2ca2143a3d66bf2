"""The case files that ship with the package."""

from pathlib import Path

EXAMPLES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def question(name: str) -> str:
    """What an example answers: its file begins with that question."""
    return EXAMPLES[name].read_text(encoding="utf-8").removeprefix("# ").partition("?")[0] + "?"
