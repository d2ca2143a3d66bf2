"""What the two variants of RPM round a fixed-point map share: a basis that grows every so often."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from rpm_hpc.parallel import memory
from rpm_hpc.solvers.basis import Basis
from rpm_hpc.solvers.fixed_point import FixedPoint, Map
from rpm_hpc.solvers.record import Limits
from rpm_hpc.solvers.vectors import Space

# The share of the free memory that a basis may take; the map needs room too.
_MEMORY_SHARE = 0.5


class Wrapper(FixedPoint):
    """The basis holds at most ``max_basis`` columns, and fewer where memory is short. Collective."""

    #: Defaults for ``n_max`` and ``max_basis``.
    N_MAX: int
    MAX_BASIS: int

    def __init__(
        self, problem: Map, u: NDArray, space: Space, limits: Limits, n_max: int | None, max_basis: int | None
    ) -> None:
        super().__init__(problem, u, space, limits)
        room = _MEMORY_SHARE * memory.available_per_rank(space.comm) / max(2 * space.comm.max(u.nbytes), 1)
        self._basis = Basis(space, len(u), max(1, min(max_basis or self.MAX_BASIS, int(room) - 1)))
        self._n_max = n_max or self.N_MAX
        #: Iterations since the basis last grew.
        self._age = 0
        #: Earlier vectors that the variant looks back on.
        self._past: list[NDArray] = []

    def save(self) -> tuple[dict[str, Any], list[NDArray]]:
        data, vectors = super().save()
        stored = [self._basis.stored(index) for index in range(len(self._basis))]
        data |= {"age": self._age, "past": len(self._past), "norms": [norm for *_, norm in stored]}
        return data, [*vectors, *self._past, *(vector for entry in stored for vector in entry[:2])]

    def restore(self, data: dict[str, Any], read: Callable[[int, NDArray], None]) -> None:
        super().restore(data, read)
        self._age, self._past = data["age"], [self.u.copy() for _ in range(data["past"])]
        for index, vector in enumerate(self._past, start=2):
            read(index, vector)
        for index, norm in enumerate(data["norms"]):
            read(2 + len(self._past) + 2 * index, self._basis.candidate)
            read(3 + len(self._past) + 2 * index, self._basis.candidate_image)
            self._basis.keep(norm)

    def _start(self) -> None:
        # Algorithm 2 does not count its first evaluation as an iteration.
        super()._start()
        self.record.iterations -= 1

    def _finished(self) -> bool:
        self.record.basis_size = max(self.record.basis_size, len(self._basis))
        return super()._finished()
