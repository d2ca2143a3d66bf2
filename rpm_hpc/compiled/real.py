"""The numbers that a material law is run on once, to turn it into vector instructions.

Unlike a :class:`~rpm_hpc.compiled.simd.Pack`, a :class:`Real` acts like a float: it can be compared, raised to a
power, put into numpy's arrays and handed to its functions.
"""

from __future__ import annotations

import functools
import itertools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from rpm_hpc.compiled.trace import CURRENT, Trace, Vector

#: A number that is the same in every voxel.
PLAIN = (float, int, np.bool_, numbers.Real)
#: A truth value that is the same in every voxel.
BOOLEAN = (bool, np.bool_)

# Powers up to this whole one are products.
_MOST_FACTORS = 64
_MOST_CANDIDATES = 100


class Untraceable(TypeError):
    """A law uses something that cannot become vector instructions. The message names it, and the remedy."""


def is_number(item: Any) -> bool:
    """Whether this is one number, traced or plain."""
    return isinstance(item, (Real, *PLAIN))


def _arithmetic(operation: str, swapped: bool = False) -> Callable[[Real, Any], Any]:
    def apply(self: Real, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        if not isinstance(other, Real) and other == 0 and operation in ("fadd", "fmul"):
            return self if operation == "fadd" else 0.0
        operands = self.value, vector_of(self.trace, other)
        return Real(self.trace, self.trace.emit(operation, *(operands[::-1] if swapped else operands)))

    return apply


def _comparison(sign: str) -> Callable[[Real, Any], Any]:
    def apply(self: Real, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        return Condition(self.trace, self.trace.emit("fcmp_ordered", sign, self.value, vector_of(self.trace, other)))

    return apply


def _function(name: str) -> Callable[..., Real]:
    def apply(self: Real, *others: Any) -> Real:
        return Real(self.trace, self.trace.emit(name, *(vector_of(self.trace, item) for item in (self, *others))))

    return apply


def _from_library(*names: str) -> list[Callable[..., Real]]:
    return [_function(f"libm.{name}") for name in names]


class Real:
    """A number that differs from voxel to voxel. numpy calls the methods that are named like its functions."""

    shape = ()
    ndim = 0

    def __init__(self, trace: Trace, value: Vector) -> None:
        self.trace, self._value = trace, value

    @property
    def value(self) -> Vector:
        return self._value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __rtruediv__ = _arithmetic("fdiv", swapped=True)
    __lt__, __le__, __gt__, __ge__, __eq__ = map(_comparison, ("<", "<=", ">", ">=", "=="))
    __neg__ = _function("fneg")
    __abs__ = fabs = _function("llvm.fabs")
    sqrt, floor, ceil, trunc, rint = (_function(f"llvm.{name}") for name in ("sqrt", "floor", "ceil", "trunc", "rint"))
    __floor__, __ceil__, __trunc__ = floor, ceil, trunc
    sin, cos, tan, sinh, cosh, tanh = _from_library("sin", "cos", "tan", "sinh", "cosh", "tanh")
    arcsin, arccos, arctan, arctan2 = _from_library("asin", "acos", "atan", "atan2")
    arcsinh, arccosh, arctanh = _from_library("asinh", "acosh", "atanh")
    exp2, expm1, log1p, log2, log10 = _from_library("exp2", "expm1", "log1p", "log2", "log10")
    cbrt, hypot, erf, erfc = _from_library("cbrt", "hypot", "erf", "erfc")

    def __ne__(self, other: Any) -> Any:
        return ~(self == other) if is_number(other) else NotImplemented

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, PLAIN) and other != 0:
            return self * (1 / float(other))
        return _arithmetic("fdiv")(self, other)

    def __floordiv__(self, other: Any) -> Any:
        return _arithmetic("fdiv")(self, other).floor() if is_number(other) else NotImplemented

    def __mod__(self, other: Any) -> Any:
        return self - other * (self // other)

    def __rfloordiv__(self, other: Any) -> Any:
        return (other / self).floor()

    def __rmod__(self, other: Any) -> Any:
        return other - self * (other // self)

    def __round__(self, digits: int = 0) -> Real:
        return (self * 10**digits).rint() / 10**digits

    def __pos__(self) -> Real:
        return self

    conjugate = copy = item = __pos__

    def __deepcopy__(self, memo: Any) -> Real:
        return self

    def exp(self) -> Real:
        return Real(self.trace, self.trace.exp(self.value))

    def log(self) -> Real:
        return Real(self.trace, self.trace.log(self.value))

    def __pow__(self, power: Any) -> Any:
        if not is_number(power):
            return NotImplemented
        if not isinstance(power, Real) and power == 0.5:
            return self.sqrt()
        if isinstance(power, Real) or power % 1 or abs(power) > _MOST_FACTORS:
            return self._power(power)
        if power == 0:
            return 1.0
        if power < 0:
            return 1 / self**-power
        if power == 1:
            return self
        return self * self ** (power - 1) if power % 2 else (self * self) ** (power // 2)

    def _power(self, power: Any) -> Real:
        """exp(power log |x|), with the sign that a whole power gives a negative x."""
        size, whole = (power * abs(self).log()).exp(), np.rint(power) == power
        of_negative = select(whole, select(np.rint(power / 2) == power / 2, size, -size), math.nan)
        result = select(power == 0, 1.0, select(self < 0, of_negative, size))
        return Real(self.trace, self.trace.record(result.value, "pow", [self.value, vector_of(self.trace, power)]))

    def __rpow__(self, base: float) -> Any:
        return np.exp(self * np.log(base)) if base > 0 else real_of(self.trace, base) ** self

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        return self._chosen(
            "float() cannot make it a plain number; leave float() out, use numpy's functions on it, and make an array "
            "that is to hold it with np.array([...]) or np.zeros(6, object)"
        )

    def __index__(self) -> int:
        number = self._chosen(
            "it cannot be an index or go into int() or range(); choose with np.where or np.interp, round with "
            "np.floor, and give a loop a fixed length with an if inside"
        )
        if number % 1:
            raise TypeError(f"{number} is not a whole number; round it with np.floor")
        return int(number)

    def _chosen(self, otherwise: str) -> float:
        """If conditions have only chosen this among a few plain numbers, each of those is a way of its own."""
        if not (candidates := sorted(_candidates(self.trace, self.value, {}))):
            raise Untraceable(f"this value differs from voxel to voxel, so {otherwise}")
        _, operation, inputs = self.trace.origins.get(id(self.value), (None, "select", ()))
        if operation != "select":  # operands may depend on each other, as in i - 2 * (i // 2)
            return _ON_CANDIDATES[operation](*(Real(self.trace, item)._chosen(otherwise) for item in inputs))[0]
        # The kernel may round otherwise than Python, so the nearest counts.
        return next((low for low, high in itertools.pairwise(candidates) if self < (low + high) / 2), candidates[-1])

    def __format__(self, specification: str) -> str:
        return "<a number that differs from voxel to voxel>"

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and all(map(is_number, inputs)):
            return _on_entries(function, *inputs)
        return _apply_ufunc(function, method, inputs, options)


def _logical(operation: str, neutral: bool) -> Callable[[Condition, Any], Any]:
    def apply(self: Condition, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        if isinstance(other, Real):
            return Condition(self.trace, self.trace.emit(operation, self.mask, truth(other).mask))
        return self if bool(other) == neutral else ~self if operation == "xor" else np.bool_(other)

    return apply


class Condition(Real):
    """The outcome of a comparison, which differs from voxel to voxel. As a number it is 1 or 0."""

    def __init__(self, trace: Trace, mask: Vector) -> None:
        self.trace, self.mask = trace, mask

    @property
    def value(self) -> Vector:
        return self.trace.emit("select", self.mask, 1.0, 0.0)

    def __bool__(self) -> bool:
        return self.trace.decide(self.mask)

    def __invert__(self) -> Condition:
        return Condition(self.trace, self.trace.emit("not_", self.mask))

    __and__ = __rand__ = _logical("and_", neutral=True)
    __or__ = __ror__ = _logical("or_", neutral=False)
    __xor__ = __rxor__ = _logical("xor", neutral=False)
    any = all = Real.__pos__


def vector_of(trace: Trace, number: Any) -> Vector:
    """The LLVM value of a :class:`Real` or of a plain number."""
    number = number.item() if isinstance(number, np.ndarray) else number
    return number.value if isinstance(number, Real) else trace.constant(float(number))


def real_of(trace: Trace, number: Any) -> Real:
    """Any number as a :class:`Real`."""
    return Real(trace, vector_of(trace, number))


def mask_of(trace: Trace, condition: Any) -> Vector:
    """The LLVM value of a :class:`Condition` or of a plain truth value."""
    return condition.mask if isinstance(condition, Condition) else trace.constant(bool(condition), trace.masks)


def truth(number: Any) -> Any:
    """``bool(number)``, as a :class:`Condition` if the number is traced."""
    if isinstance(number, Real):
        return number if isinstance(number, Condition) else number != 0
    return np.bool_(bool(number))


def select(condition: Any, then: Any, otherwise: Any) -> Any:
    """``then if condition else otherwise`` for numbers, lane by lane. A NaN in the other one does no harm."""
    if not isinstance(condition, Real):
        return then if condition else otherwise
    if then is otherwise or (isinstance(then, PLAIN) and isinstance(otherwise, PLAIN) and then == otherwise):
        return then
    trace, mask = condition.trace, truth(condition).mask
    if isinstance(then, (Condition, *BOOLEAN)) and isinstance(otherwise, (Condition, *BOOLEAN)):
        return Condition(trace, trace.emit("select", mask, mask_of(trace, then), mask_of(trace, otherwise)))
    first, second = vector_of(trace, then), vector_of(trace, otherwise)
    return Real(trace, first if first is second else trace.emit("select", mask, first, second))


# What an operation may give, from what its operands may be.
_ON_CANDIDATES: dict[str, Callable[..., list[float]]] = {
    "select": lambda a, b: [a, b],
    "fadd": lambda a, b: [a + b],
    "fsub": lambda a, b: [a - b],
    "fmul": lambda a, b: [a * b],
    "fdiv": lambda a, b: [a / b if b else math.nan],
    "fneg": lambda a: [-a],
    "llvm.floor": lambda a: [float(math.floor(a))],
}


def _candidates(trace: Trace, value: Vector, found: dict[int, set[float]]) -> set[float]:
    """The plain numbers that a value may be. There are none if they are not known, or too many."""
    if id(value) not in found:
        _, operation, inputs = trace.origins.get(id(value), (None, None, ()))
        numbers = {value.constant[0].constant} if isinstance(value, ir.Constant) else set()
        if operation in _ON_CANDIDATES and _candidates(trace, (inputs := inputs[-2:])[0], found):
            for operands in itertools.product(*(_candidates(trace, item, found) for item in inputs)):
                numbers.update(_ON_CANDIDATES[operation](*operands))
        found[id(value)] = numbers if len(numbers) <= _MOST_CANDIDATES and math.isfinite(sum(numbers)) else set()
    return found[id(value)]


class TracedArray(np.ndarray):
    """An array of objects on which numpy's elementwise functions and comparisons decide no condition."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, method, inputs, options)

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(plain_index(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        # Python's own True would become -2 under ~.
        super().__setitem__(plain_index(index), np.bool_(value) if isinstance(value, bool) else as_traced(value))

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        kind = np.dtype(dtype).kind
        if kind not in "fbi" or not is_traced(self):
            return np.asarray(self).astype(dtype, *arguments, **options)
        return self.copy() if kind == "f" else np.trunc(self) if kind == "i" else _entrywise(truth, 1)(self)


def plain_index(index: Any) -> Any:
    """Reading by a mask decides each of its conditions, because the result's length depends on them."""
    if isinstance(index, tuple):
        return tuple(map(plain_index, index))
    if (
        hasattr(index, "__array_ufunc__")
        and not isinstance(index, Real)
        and (index := np.asarray(index)).dtype == object
    ):
        is_mask = all(isinstance(entry, (Condition, *BOOLEAN)) for entry in index.flat)
        return index.astype(bool if is_mask else int)
    return index


def is_traced(item: Any) -> bool:
    """Whether this is a traced number, or an array, list or tuple that holds one."""
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(is_traced, item.flat))
    if isinstance(item, list):
        return any(map(is_traced, list.__iter__(item)))  # a guarded list would decide its conditions
    return any(map(is_traced, item)) if isinstance(item, tuple) else isinstance(item, Real)


def as_plain(item: Any) -> Any:
    """An array of objects that are all plain numbers, with its natural type. Anything else is returned as it is."""
    if isinstance(item, np.ndarray) and item.dtype == object and all(isinstance(x, PLAIN) for x in item.flat):
        return np.array(item.tolist()).reshape(item.shape)
    return item


def as_traced(item: Any) -> Any:
    """An array of objects as a :class:`TracedArray`, in code that merges its branches; one without axes as a number."""
    if not isinstance(item, np.ndarray) or item.dtype != object:
        return item
    if item.ndim == 0:
        return item.item()
    trace = CURRENT.get()
    return item.view(TracedArray) if trace and trace.merging and type(item) is np.ndarray else item


def _entrywise(function: Callable[..., Any], inputs: int) -> Callable[..., Any]:
    each = np.frompyfunc(function, inputs, 1)
    return lambda *items: as_traced(each(*(np.asarray(item, object) for item in items)))


#: ``np.where`` for arrays of traced numbers.
where = _entrywise(select, 3)


def maximum(first: Any, second: Any) -> Any:
    """The larger of two numbers, and the first if either is NaN."""
    return select(first < second, second, first)


def minimum(first: Any, second: Any) -> Any:
    """The smaller of two numbers, and the first if either is NaN."""
    return select(first > second, second, first)


def _on_truths(operation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *items: operation(*(truth(item) if isinstance(item, Real) else bool(item) for item in items))


# numpy's elementwise functions by name, for entries of which one at least is traced. The rest are methods of Real.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": abs,
    "square": lambda x: x * x,
    "power": operator.pow,
    "float_power": operator.pow,
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "reciprocal": lambda x: 1 / x,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    **{f"logical_{name}": _on_truths(getattr(operator, f"__{name}__")) for name in ("and", "or", "xor")},
    **{f"bitwise_{name}": _on_truths(getattr(operator, f"__{name}__")) for name in ("and", "or", "xor")},
    "logical_not": _on_truths(operator.invert),
    "invert": _on_truths(operator.invert),
    "maximum": maximum,
    "minimum": minimum,
    "fmax": lambda x, y: select(x != x, y, maximum(x, y)),
    "fmin": lambda x, y: select(x != x, y, minimum(x, y)),
    "clip": lambda x, low, high: minimum(maximum(x, low), high),
    "sign": lambda x: select(x > 0, 1.0, select(x < 0, -1.0, select(x == 0, 0.0, math.nan))),
    "heaviside": lambda x, at_zero: select(x > 0, 1.0, select(x < 0, 0.0, select(x == 0, at_zero, math.nan))),
    "copysign": lambda x, y: select(y < 0, -abs(x), abs(x)),
    "logaddexp": lambda x, y: maximum(x, y) + np.log1p(np.exp(-abs(x - y))),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
}


def _on_entries(function: np.ufunc, *entries: Any) -> Any:
    name, trace = function.__name__, next((entry.trace for entry in entries if isinstance(entry, Real)), None)
    if trace is None:
        return function(*entries)
    if name in _UFUNCS:
        # numpy's scalars would hand the operation back to numpy.
        return _UFUNCS[name](*(entry.item() if isinstance(entry, np.generic) else entry for entry in entries))
    if not hasattr(Real, name):
        raise Untraceable(f"{name} cannot take a value that differs from voxel to voxel; write it in numpy's functions")
    return getattr(real_of(trace, entries[0]), name)(*entries[1:])


@functools.cache
def _for_objects(function: np.ufunc) -> np.ufunc:
    """Sums and products, matmul among them, need only the operators of their entries."""
    if function.signature or function in (np.add, np.subtract, np.multiply):
        return function
    return np.frompyfunc(functools.partial(_on_entries, function), function.nin, 1, identity=function.identity)


def _apply_ufunc(function: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if any(hasattr(item, "__array_ufunc__") and not isinstance(item, np.ndarray | Real) for item in inputs):
        return NotImplemented
    (out,), mask = options.pop("out", (None,)), options.pop("where", True)
    if method == "at":
        return _for_objects(function).at(np.asarray(inputs[0]), inputs[1], *(np.asarray(x, object) for x in inputs[2:]))
    options.pop("dtype", None)
    if method == "reduce" and mask is not True:
        inputs, mask = (where(mask, inputs[0], options.get("initial", function.identity)),), True
    if is_traced(inputs):
        if function is np.add and method == "reduce":
            options.setdefault("initial", 0)  # so that plain truth values are counted
        result = getattr(_for_objects(function), method)(*(np.asarray(item, object) for item in inputs), **options)
    else:
        result = getattr(function, method)(*(np.asarray(as_plain(item)) for item in inputs), **options)
        # Such an array may be filled with traced numbers later.
        result = result.astype(object) if np.ndim(result) and result.dtype.kind in "fi" else result
    if out is None:
        return as_traced(result)
    out[...] = result if mask is True else where(mask, result, out)
    return out
