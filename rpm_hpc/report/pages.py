"""Self-contained HTML pages. Whatever is put into a template stays text."""

import base64
import functools
from pathlib import Path
from typing import Any

import jinja2

from rpm_hpc.errors import InputError
from rpm_hpc.storage.partial import partial_path, write_whole


def embedded(png: bytes) -> str:
    """Encode a picture as the value of an image's ``src``."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def check_page(path: Path) -> None:
    """Refuse a place where no page can be written, or where it would replace something else."""
    try:
        if path.exists() and not (path.is_file() and _is_page(path)):
            raise InputError(
                f"{path} exists and is no HTML page, so the report will not replace it; choose another with -o"
            )
        trial = partial_path(path.resolve())
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_page(path: Path, template: str, **content: Any) -> None:
    """Fill one of the package's templates, named by its path within the package."""
    page = _templates().get_template(template).render(**content)
    try:
        write_whole(path.resolve(), page.encode(errors="replace"))
    except OSError as error:
        raise _unwritable(path, error) from None


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(15).lower()
    return not start or start.startswith((b"<!doctype html", b"<html"))


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written ({error.strerror}); choose another with -o")


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent.parent)
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
