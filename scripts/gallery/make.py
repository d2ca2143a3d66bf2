"""Solves every shipped example, and writes docs/gallery.md, its pictures and the README's. The words are in page.md.

usage: .venv/bin/python scripts/gallery/make.py
"""

import io
import tempfile
from pathlib import Path

import jinja2
from PIL import Image

import rpm_hpc as rh
from rpm_hpc.examples import EXAMPLES, question

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"
WIDTH_PIXELS = 900


def save_small(figure, path):
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=min(80, WIDTH_PIXELS / figure.get_figwidth()))
    Image.open(content).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(DOCS / path, optimize=True)


def picture(result, call):
    """Saves ``result.plot.<call>``, and gives the Markdown that shows it and how to draw it."""
    path = f"images/gallery/{result.path.stem}.png"
    save_small(eval(f"plot.{call}", {"plot": result.plot}), path)
    return f"![{result.path.stem}]({path})\n\nPicture: `result.plot.{call}`."


def main():
    (DOCS / "images" / "gallery").mkdir(exist_ok=True)
    pages = jinja2.Environment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True, trim_blocks=True)
    pages.filters["digits"] = lambda value, count=3: f"{value:#.{count}g}".rstrip(".")
    with tempfile.TemporaryDirectory() as folder:
        results = {name: rh.run(path, Path(folder, f"{name}.h5")) for name, path in EXAMPLES.items()}
        page = pages.from_string((HERE / "page.md").read_text(encoding="utf-8"))
        text = page.render(results, question=question, picture=picture)
        save_small(results["thermal_mismatch"].plot.field("von_mises"), "images/example.png")
    (DOCS / "gallery.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
