"""The file in which an audit keeps its finished solves, so that it can be stopped and started again."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.case.case import Case
from rpm_hpc.errors import Error
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.storage.partial import write_whole
from rpm_hpc.storage.visibility import content_digest
from rpm_hpc.studies.audit.moduli import Moduli
from rpm_hpc.summary.audit import STAMP
from rpm_hpc.version import VERSION


@dataclass(frozen=True, eq=False)
class Solved:
    """One converged solve.

    Attributes
    ----------
    steps : its cost for each load, in Green iterations
    share : the sample's share of the box
    definite : whether the solver's error is a bound
    discretization, real, preconditioner : the solver's choice
    """

    moduli: Moduli
    steps: float
    share: float
    definite: bool
    discretization: str
    real: str
    preconditioner: str


class Ledger:
    """The finished solves by name. Without a ``path`` they are kept in memory alone. Every method is collective.

    A file of another ``identity`` is passed over, and replaced.
    """

    def __init__(self, comm: Communicator, path: Path | None, identity: str, say: Callable[[str], None]) -> None:
        self.path = path
        self._comm, self._identity = comm, identity
        stored = comm.on_root(self._read)
        if stored is None:
            say(f"{path} is from another case, image or version, or is damaged; solving afresh")
        self.solves: dict[str, Solved] = stored or {}

    def add(self, name: str, solved: Solved) -> None:
        self.solves[name] = solved
        self._comm.on_root(self._write)

    def _read(self) -> dict[str, Solved] | None:
        """The stored solves; None if there is a file that cannot be used."""
        if self.path is None or not self.path.exists():
            return {}
        try:
            stored = json.loads(self.path.read_text())
            if stored["identity"] == self._identity:
                return {name: _solved(entries) for name, entries in stored["solves"].items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        return None

    def _write(self) -> None:
        if self.path is None:
            return
        solves = {name: dataclasses.asdict(solved) for name, solved in self.solves.items()}
        text = json.dumps({"format": STAMP, "identity": self._identity, "solves": solves}, default=np.ndarray.tolist)
        try:
            write_whole(self.path, text.encode())
        except OSError as error:
            raise Error(f"{self.path} cannot be written ({error.strerror}); choose another folder with -o") from None


def identity_of(case: Case) -> str:
    """A digest of all that the solves depend on: the case's text, its image's values and its other files."""
    digest = hashlib.sha256(f"{VERSION} {case.image.shape} {case.image.spacing} {case.image.palette}".encode())
    digest.update(case.text.encode(errors="replace"))
    # The values, since a header may name other files. Those that also hold orientations are among the inputs twice.
    for _, values in () if case.generator else case.image.pieces(case.image.whole):
        digest.update(values.tobytes())
    for path in Counter(case.inputs) - Counter([case.path, *case.image.files]):
        digest.update(content_digest(path))
    return digest.hexdigest()


def _solved(entries: dict[str, Any]) -> Solved:
    stored = entries["moduli"]
    ends = {key: np.array(stored[key], float) for key in ("value", "low", "high")}
    return dataclasses.replace(Solved(**entries), moduli=Moduli(**ends, sensitivity=float(stored["sensitivity"])))
