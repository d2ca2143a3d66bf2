"""Checkpoints: the state of every load begun so far, independent of the rank count."""

import contextlib
import functools
import hashlib
import json
import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rpm_hpc.drivers.driver import Saved, Snapshot
from rpm_hpc.errors import InputError
from rpm_hpc.parallel.decomposition import shifted
from rpm_hpc.problem.problem import Problem
from rpm_hpc.results.format import reading, stamp
from rpm_hpc.results.replacing import refuse_foreign
from rpm_hpc.storage import hdf5

_REMEDY = "delete it, or run without --resume"
# An identity names its boundary only where that is not the plain periodic one, and its voxels' own numbers if any.
_UNSTATED = {"boundary": "", "materials per voxel": ""}


def checkpoint_path(result: Path) -> Path:
    """``case.result.h5`` has ``case.checkpoint.h5``."""
    stem = result.name.removesuffix(".h5")
    return result.with_name(
        f"{stem.removesuffix('.result') if stem.endswith('.result') else result.name}.checkpoint.h5"
    )


@dataclass(frozen=True)
class TimedWrite:
    """The ``seconds`` that it took to get a file of ``size`` bytes on to the disk."""

    size: int
    seconds: float


class Checkpoint:
    """The checkpoint file of one problem. Every method but :meth:`size` is collective.

    Attributes
    ----------
    timed : the writing of the file that was last written or read, if that is known
    """

    def __init__(self, path: Path, problem: Problem) -> None:
        self.path, self._problem = path, problem
        # Vectors lie on the grid of nodes, which has one more layer than the cell along an axis that is not periodic.
        self._grid = problem.operators.grid
        self._identity: dict[str, Any] | None = None
        # Another run to the same output may replace the file at any time. Each file's mark tells it from the others.
        self._mark: str | None = None
        self.timed: TimedWrite | None = None

    def size(self, snapshots: Iterable[Snapshot]) -> int:
        """About the bytes of a file with these snapshots."""
        per_voxel = sum(shot.components * vector.itemsize for shot in snapshots for vector in shot.vectors)
        return per_voxel * self._grid.voxels

    def write(self, snapshots: dict[int, Snapshot]) -> None:
        """Replace the file, once the new one is whole."""
        grid, identity = self._grid, self.identity()
        mark = grid.comm.broadcast(uuid.uuid4().hex)
        size, start = max(self.size(snapshots.values()), 1), time.monotonic()

        def lay_out(file: h5py.File) -> None:
            stamp(file, "checkpoint")
            file.attrs["mark"] = mark
            file["written"] = np.zeros(2)
            file["identity"] = json.dumps(identity)
            loads = file.create_group("loads")
            for load, snapshot in snapshots.items():
                loads[f"{load}/data"] = json.dumps(snapshot.data)
                for index, vector in enumerate(snapshot.vectors):
                    loads[f"{load}/{index}/head"] = vector[: snapshot.head]
                    for component in range(snapshot.components):
                        hdf5.declare(loads, f"{load}/{index}/{component}", grid.extent, vector.dtype)

        def before_replacing(whole: Path) -> None:
            refuse_foreign(self.path, "checkpoint")
            with h5py.File(whole, "r+", locking=False) as file:
                file["written"][:] = size, time.monotonic() - start

        with hdf5.writing(grid, self.path, lay_out, before_replacing) as writer:
            for load, snapshot in snapshots.items():
                for index, vector in enumerate(snapshot.vectors):
                    field = vector[snapshot.head :].reshape(snapshot.components, *grid.local_shape)
                    for component, values in enumerate(field):
                        for piece in grid.pieces():
                            writer.write(f"loads/{load}/{index}/{component}", piece, values[piece])
        self._mark, self.timed = mark, TimedWrite(size, time.monotonic() - start)

    def remove(self) -> None:
        """Delete the file, if it is the one that this run last read or wrote."""

        def remove_own() -> None:
            with contextlib.suppress(InputError, OSError):  # it is gone, or is not ours to delete
                with reading(self.path, "checkpoint", _REMEDY) as file:
                    own = _mark_of(file) == self._mark
                if own:
                    self.path.unlink()

        if self._mark is not None:
            self._grid.comm.on_root(remove_own)

    def read(self) -> dict[int, Saved]:
        """Each stored load; none where there is no file. A checkpoint of another case is refused."""
        identity = _UNSTATED | self.identity()

        def contents() -> tuple[str | None, TimedWrite | None, dict[int, Any]]:
            if not self.path.exists() or self.path.stat().st_size == 0:
                return None, None, {}
            with reading(self.path, "checkpoint", _REMEDY) as file:
                stored = _UNSTATED | json.loads(file["identity"][()])
                if differing := [key for key in stored if not _same(stored[key], identity.get(key))]:
                    raise InputError(
                        f"{self.path} is from a different case (it differs in {', '.join(differing)}); {_REMEDY}"
                    )
                loads = {int(load): json.loads(group["data"][()]) for load, group in file["loads"].items()}
                return _mark_of(file), _timed_write(file), loads

        self._mark, self.timed, stored = self._grid.comm.on_root(contents)
        return {load: Saved(data, functools.partial(self._fill, load)) for load, data in stored.items()}

    def _fill(self, load: int, index: int, out: NDArray) -> None:
        grid = self._grid
        with grid.comm.profile.part("io"), grid.comm.together(), reading(self.path, "checkpoint", _REMEDY) as file:
            if _mark_of(file) != self._mark:
                raise InputError(
                    f"another run replaced {self.path} while this one was resuming from it; "
                    "give each run its own output with -o"
                )
            group = file[f"loads/{load}/{index}"]
            head = group["head"][()]
            out[: len(head)] = head if grid.comm.rank == 0 else 0
            for component, values in enumerate(out[len(head) :].reshape(len(group) - 1, *grid.local_shape)):
                for piece in grid.pieces():
                    if values[piece].size:
                        values[piece] = group[str(component)][shifted(piece, grid.block)]

    def identity(self) -> dict[str, Any]:
        """All that the answer depends on. The iteration limit, the layout and the output may change."""
        if self._identity is None:
            problem, cell = self._problem, self._problem.cell
            settings, reference = problem.settings, problem.operators.reference
            # Moduli are compared by weighted sums, to rounding: another machine may compute their last bit otherwise.
            weights = np.sqrt(np.arange(2.0, 2 + len(cell.row_phase)))
            self._identity = {
                "grid": [*cell.shape, *cell.spacing],
                "physics": f"{cell.physics.name} {cell.plane}",
                "image": self._image_digest(),
                "materials": np.einsum("r,rij", weights, cell.table.stiffness).ravel().tolist(),
                "expansions": (weights @ cell.table.thermal).tolist(),
                "loads": {str(n): _load_identity(load) for n, load in enumerate(problem.loads)},
                "load count": f"{len(problem.loads)} {'tensor' if problem.tensor else ''}",
                "discretization": problem.choice.discretization,
                "tolerance": [settings.tolerance],
                "reference": [reference.volumetric, reference.deviatoric],
                "solver": " ".join(str(getattr(settings, key)) for key in _SOLVER_KEYS),
            }
            if cell.variation.layout.count:
                self._identity["materials per voxel"] = self._variation_sums()
            if cell.bin > 1:
                self._identity["bin"] = f"{cell.bin} of {' x '.join(map(str, cell.image.shape))}"
            if cell.boundary_identity:
                self._identity["boundary"] = cell.boundary_identity
        return self._identity

    def _variation_sums(self) -> list[float]:
        """Of each of the voxels' numbers, under weights that differ from place to place."""
        cell = self._problem.cell
        sums = np.zeros(cell.variation.layout.count)
        for piece in cell.grid.pieces():
            z, y, x = np.ogrid[shifted(piece, cell.grid.block)]
            weights = 2 + np.sin(np.sqrt(2) * x * (y + 1) + np.sqrt(3) * y * (z + 1) + np.sqrt(5) * z)
            sums += [np.sum((2 + values) * weights) for values in cell.variation.at(piece).values]  # nothing cancels
        return cell.comm.sum(sums).tolist()

    def _image_digest(self) -> str:
        """A sum over the rows along x, so that it does not depend on who holds which."""
        grid, rows, total = self._problem.cell.grid, self._problem.cell.rows, 0
        for z, y in np.ndindex(rows.shape[:2]):
            place = f"{grid.block[0].start + z} {grid.block[1].start + y}".encode()
            total += int.from_bytes(
                hashlib.blake2b(place + rows[z, y].astype("<u4").tobytes(), digest_size=16).digest()
            )
        # In digits of 16 bits, whose sums over the ranks are exact in double precision.
        shifts = range(0, 128, 16)
        digits = grid.comm.sum([(total >> shift) % 2**16 for shift in shifts])
        return f"{sum(int(digit) << shift for digit, shift in zip(digits, shifts)) % 2**128:032x}"


_SOLVER_KEYS = ("method", "criterion", "variant", "n_max", "max_basis", "alpha", "beta")


def _mark_of(file: h5py.File) -> str:
    """Release 1.0 wrote none."""
    return str(file.attrs.get("mark", ""))


def _timed_write(file: h5py.File) -> TimedWrite | None:
    size, seconds = file["written"][()].tolist() if "written" in file else (0, 0)
    return TimedWrite(int(size), seconds) if size > 0 else None


def _load_identity(load: Any) -> dict[str, Any]:
    vectors = {
        "strain": load.strain,
        "stress": load.stress,
        "free": load.stress_controlled,
        "warming": [load.temperature_change],
    }
    return {name: np.asarray(vector, float).tolist() for name, vector in vectors.items()}


def _same(stored: Any, current: Any) -> bool:
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(_same(value, current.get(key)) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(current, list) and len(stored) == len(current):
        return bool(np.all(abs(np.subtract(stored, current)) <= 1e-13 * np.max(np.abs(stored))))
    return stored == current
