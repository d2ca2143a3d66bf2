"""Threads within one rank."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Threads:
    """``size`` threads for work that releases the interpreter's lock and makes no MPI call."""

    size: int = 1

    def total(self, work: Callable[[int, T], Any], items: Sequence[T]) -> Any:
        """Call ``work(thread, item)`` on every item, and add up what it returns in a fixed order."""

        def share(thread: int) -> Any:
            first, last = (len(items) * m // self.size for m in (thread, thread + 1))
            results = [work(thread, item) for item in items[first:last]]
            return sum(result for result in results if result is not None)

        others = [_pool(self.size - 1).submit(share, thread) for thread in range(1, self.size)]
        return share(0) + sum(other.result() for other in others)


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers)


# A forked child inherits a pool but none of its threads, and would wait for them for ever. Windows cannot fork.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
