"""What can go wrong, and the exit status of each."""

import difflib
from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """A failure whose message is all that the user needs."""

    exit_status = 1


class InputError(Error, ValueError):
    """Bad input. The message gives the place, the cause and the remedy."""

    exit_status = 2


class NotConverged(Error, RuntimeError):
    """The solver stopped short of its tolerance. ``result`` is the partial result."""

    exit_status = 3

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(Error):
    """The run stopped on its time limit or on a signal, and can be resumed."""

    exit_status = 75


class Terminated(Interrupted):
    """SIGTERM ended the run while it was setting up, so it wrote no checkpoint."""

    exit_status = 143  # what a shell reports for a process that SIGTERM has ended


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The remedy for a misspelt word: the nearest choice, or all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0.7)
    return f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(choices)}"


def choice(place: str, word: object, choices: Iterable[str]) -> str:
    """``word`` as one of ``choices``, in any letter case."""
    choices = list(choices)
    clean = str(word).strip().lower()
    if clean not in choices:
        raise InputError(f"{place}: {word!r} is unknown; {suggestion(word, choices)}")
    return clean
