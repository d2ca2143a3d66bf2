"""Self-contained HTML pages. Whatever is put into a template stays text."""

import base64
import functools
from pathlib import Path
from typing import Any

import jinja2

from rpm_hpc.errors import InputError


def embedded(png: bytes) -> str:
    """An image's bytes as the value of ``src``."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def write_page(path: Path, template: str, **content: Any) -> None:
    """Fill one of the package's templates, named by its path within the package."""
    page = _templates().get_template(template).render(**content)
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}); choose another with -o") from None


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent.parent)
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
