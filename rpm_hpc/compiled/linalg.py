"""``np.linalg`` for small matrices of traced numbers. Nothing here forks: each lane pivots and sorts by selecting."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.compiled.derivatives import set_partials
from rpm_hpc.compiled.evaluation import Evaluation
from rpm_hpc.compiled.real import Real, as_traced, is_traced, mask_of, maximum, select, vector_of, where
from rpm_hpc.compiled.trace import Trace, Vector

# The elimination in a larger system is a loop over memory, since its instructions would take too long to compile.
_LARGEST_UNROLLED = 8
# Jacobi's method converges quadratically, in about six sweeps.
_MOST_SWEEPS = 30


class Eigensystem(NamedTuple):
    """The eigenvalues in ascending order, and an eigenvector in each column."""

    eigenvalues: NDArray
    eigenvectors: NDArray


def _square(matrix: ArrayLike) -> NDArray:
    matrix = np.array(matrix, object)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise np.linalg.LinAlgError(f"one square matrix is needed, not the shape {matrix.shape}; loop over a stack")
    return matrix


def _trace_of(entries: NDArray) -> Trace:
    return next(entry.trace for entry in entries.flat if isinstance(entry, Real))


def _quotient(a: Any, b: Any) -> Any:
    """Division, which gives infinity for plain floats too."""
    return a / (b if isinstance(b, Real) else np.float64(b))


def _eliminate(rows: NDArray) -> Any:
    """Gauss's elimination with partial pivoting, in place, of the square part. Returns the sign of the permutation."""
    sign: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if isinstance(rows[i, k], Real) or rows[i, k] != 0:
                swap, pair = abs(rows[i, k]) > abs(rows[k, k]), rows[[k, i], k:]
                rows[[k, i], k:], sign = where(swap, pair[::-1], pair), select(swap, -sign, sign)
        inverse = select(rows[k, k] == 0, 0.0, _quotient(1, rows[k, k]))
        for i in range(k + 1, len(rows)):
            rows[i, k + 1 :] -= rows[i, k] * inverse * rows[k, k + 1 :]
    return sign


def solve(a: ArrayLike, b: ArrayLike) -> NDArray:
    """The x of ``a @ x = b``, for a vector or a matrix ``b``. It is not finite where ``a`` is singular."""
    a, b = _square(a), np.array(b, object)
    if b.ndim not in (1, 2) or len(b) != len(a):
        raise ValueError(f"solve needs a right side with {len(a)} rows, not one of shape {b.shape}")
    size, rows = len(a), np.column_stack([a, b])
    if size > _LARGEST_UNROLLED and is_traced(a) and not (trace := _trace_of(a)).order:
        values = [vector_of(trace, entry) for entry in rows.flat]
        method = _solve_at_once if isinstance(trace, Evaluation) else _solve_in_memory
        found = trace.once(("solve", size, *map(id, values)), lambda: method(trace, values, size))
        return as_traced(np.array([Real(trace, value) for value in found]).reshape(b.shape))
    _eliminate(rows)
    x = rows[:, size:]
    for k in reversed(range(size)):
        x[k] = (x[k] - rows[k, k + 1 : size] @ x[k + 1 :]) * _quotient(1, rows[k, k])
    return as_traced(x.reshape(b.shape))


def _solve_at_once(trace: Trace, values: list[Vector], size: int) -> list[Vector]:
    a, b = np.split(np.reshape(values, (size, -1)), [size], axis=1)
    x = np.linalg.solve(a, b) if np.isfinite(np.linalg.slogdet(a)[1]) else b * math.nan
    return [trace.constant(entry) for entry in x.flat]


def _solve_in_memory(trace: Trace, values: list[Vector], size: int) -> list[Vector]:
    """Gauss and Jordan's elimination of the rows [a, b], as loops over an array on the stack."""
    builder, whole, width = trace.builder, cgutils.intp_t, len(values) // size
    memory = cgutils.alloca_once(builder, trace.vector, len(values))

    def at(row: Any, column: Any) -> Any:
        return builder.gep(memory, [builder.add(builder.mul(row, whole(width)), column)])

    def counting(first: Any, end: int) -> Any:
        return cgutils.for_range_slice(builder, first, whole(end), whole(1))

    def size_at(row: Any, column: Any) -> Vector:
        return trace.emit("llvm.fabs", builder.load(at(row, column)))

    for index, value in enumerate(values):
        builder.store(value, builder.gep(memory, [whole(index)]))
    with counting(whole(0), size) as (k, _):
        following = builder.add(k, whole(1))
        with counting(following, size) as (i, _):
            swap = builder.fcmp_ordered(">", size_at(i, k), size_at(k, k))
            with builder.if_then(trace.anywhere(swap)), counting(k, width) as (j, _):
                upper, lower = builder.load(at(k, j)), builder.load(at(i, j))
                builder.store(builder.select(swap, lower, upper), at(k, j))
                builder.store(builder.select(swap, upper, lower), at(i, j))
        inverse = builder.fdiv(trace.constant(1.0), builder.load(at(k, k)))
        with counting(following, width) as (j, _):
            builder.store(builder.fmul(builder.load(at(k, j)), inverse), at(k, j))
        with counting(whole(0), size) as (i, _), builder.if_then(builder.icmp_signed("!=", i, k)):
            factor = builder.load(at(i, k))
            with counting(following, width) as (j, _):
                product = trace.emit("fmul", factor, builder.load(at(k, j)))
                builder.store(trace.emit("fsub", builder.load(at(i, j)), product), at(i, j))
    return [builder.load(at(whole(i), whole(j))) for i in range(size) for j in range(size, width)]


def inv(a: ArrayLike) -> NDArray:
    """The inverse. It is not finite where ``a`` is singular."""
    return solve(a, np.eye(len(_square(a))))


def det(a: ArrayLike) -> Any:
    """The determinant. Up to 3 x 3 it is the polynomial, whose derivative is right at a singular matrix too."""
    a = _square(a)
    if len(a) == 1:
        return a[0, 0]
    if len(a) <= 3:
        return sum((-1) ** j * a[0, j] * det(np.delete(a[1:], j, axis=1)) for j in range(len(a)))
    return _eliminate(a) * math.prod(a.diagonal())


def eigh(a: ArrayLike, UPLO: str = "L") -> Eigensystem:
    """Jacobi's method for a symmetric matrix, of which the lower triangle is read, or with "U" the upper."""
    a = _square(a).T if UPLO.upper() == "U" else _square(a)
    size, lower = len(a), np.tril_indices(len(a))
    trace, entries = _trace_of(a), a[lower]
    key = ("eigh", *(id(vector_of(trace, entry)) for entry in entries))
    values, vectors = trace.once(key, lambda: _jacobi(trace, entries, size))
    if trace.order:
        # A function of the matrix has the terms (f(a) - f(b)) / (a - b) in its derivative, so it needs a gap.
        gap = float(trace.limits.eps) ** 0.75 * maximum(-values[0], values[-1])
        values = np.array(list(itertools.accumulate(values, lambda below, value: maximum(value, below + gap))))

    def coupling(m: int, k: int) -> NDArray:
        """The derivative of ``vectors[:, m] @ a @ vectors[:, k]`` by the entries, for fixed vectors."""
        outer = np.outer(vectors[:, m], vectors[:, k])
        return (outer + np.tril(outer.T, -1))[lower]

    def turning(i: int, k: int) -> Any:
        """The derivative of ``vectors[i, k]``. Only the zero matrix is left without gaps."""
        gaps = {m: values[k] - values[m] for m in range(size) if m != k}
        terms = (select(gap == 0, 0.0, vectors[i, m] / gap) * coupling(m, k) for m, gap in gaps.items())
        return sum(terms, np.zeros(len(entries)))

    for k in range(size):
        set_partials(trace, values[k], entries, functools.partial(coupling, k, k))
        for i in range(size):
            set_partials(trace, vectors[i, k], entries, functools.partial(turning, i, k))
    return Eigensystem(as_traced(values.copy()), as_traced(vectors.copy()))


def eigvalsh(a: ArrayLike, UPLO: str = "L") -> NDArray:
    """The eigenvalues of :func:`eigh`. The compiler drops the work on the vectors."""
    return eigh(a, UPLO).eigenvalues


def _jacobi(trace: Trace, entries: NDArray, size: int) -> tuple[NDArray, NDArray]:
    lower, pairs = np.tril_indices(size), list(itertools.combinations(range(size), 2))
    # Entries of at most 1 can be squared without overflow, and those that underflow do not count.
    scale = functools.reduce(maximum, map(abs, entries), float(trace.limits.tiny))
    negligible = float(trace.limits.eps) ** 1.5

    def packed(a: NDArray, vectors: NDArray) -> list[Vector]:
        going = functools.reduce(np.logical_or, (abs(a[q, p]) > negligible for p, q in pairs), False)
        return [mask_of(trace, going), *(vector_of(trace, entry) for entry in (*a[lower], *vectors.flat))]

    def unpacked(variables: list[Vector]) -> tuple[NDArray, NDArray]:
        numbers = np.array([Real(trace, value) for value in variables[1:]])
        return symmetric(numbers[: len(entries)]), numbers[len(entries) :].reshape(size, size)

    def symmetric(triangle: NDArray) -> NDArray:
        a = np.empty((size, size), object)
        a[lower] = a.T[lower] = triangle
        return a

    def sweep(variables: list[Vector]) -> list[Vector]:
        a, vectors = unpacked(variables)
        for p, q in pairs:
            off, half = a[p, q], (a[q, q] - a[p, p]) / 2
            tangent = select(abs(off) > negligible, off / (half + np.copysign(np.sqrt(half**2 + off**2), half)), 0.0)
            cosine = 1 / np.sqrt(1 + tangent**2)
            rotation = cosine * np.array([[1, tangent], [-tangent, 1]])
            block = [[a[p, p] - tangent * off, 0.0], [0.0, a[q, q] + tangent * off]]
            a[:, [p, q]], vectors[:, [p, q]] = a[:, [p, q]] @ rotation, vectors[:, [p, q]] @ rotation
            a[[p, q]] = a[:, [p, q]].T
            a[np.ix_([p, q], [p, q])] = block
        return packed(a, vectors)

    a, vectors = unpacked(trace.loop(packed(symmetric(entries * (1 / scale)), np.eye(size)), sweep, _MOST_SWEEPS))
    # The last term is zero, or NaN if any entry is not finite.
    values = a.diagonal() * scale + sum(entry - entry for entry in entries)
    columns = _ascending(np.vstack([values, vectors]))
    return columns[0], columns[1:]


def _ascending(columns: NDArray) -> NDArray:
    """Sorts the columns by their first entries, in place, by swapping neighbours."""
    count = columns.shape[1]
    for turn in range(count):
        for k in range(turn % 2, count - 1, 2):
            pair = columns[:, k : k + 2]
            pair[:] = where(pair[0, 0] > pair[0, 1], pair[:, ::-1], pair)
    return columns


def sort(a: ArrayLike, axis: int = -1) -> NDArray:
    """``np.sort``."""
    return as_traced(np.apply_along_axis(lambda row: _ascending(row[None])[0], axis, np.array(a, object)))
