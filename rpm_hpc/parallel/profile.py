"""Where one rank's time and traffic go."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Profile:
    """Seconds, calls, messages and bytes by part. Time in a nested part counts for that part alone."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.calls: dict[str, int] = defaultdict(int)
        self.messages: dict[str, int] = defaultdict(int)
        self.bytes: dict[str, int] = defaultdict(int)
        self._nested = 0.0

    @contextmanager
    def part(self, name: str, messages: int = 0, sent: int = 0) -> Iterator[None]:
        """Charge the block's time, and the messages and bytes that it sends, to ``name``."""
        outer = self._nested
        self._nested = 0.0
        start = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[name] += elapsed - self._nested
            self.calls[name] += 1
            self.messages[name] += messages
            self.bytes[name] += sent
            self._nested = outer + elapsed
