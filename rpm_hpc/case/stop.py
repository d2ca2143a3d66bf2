"""The signals that ask a run to checkpoint and stop. Light, so that it can listen before anything loads."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class StopRequest:
    """``made`` is set by SIGTERM or SIGUSR1 while :meth:`listening`."""

    made = False

    @contextmanager
    def listening(self) -> Iterator["StopRequest"]:
        def handle(number: int, frame: Any) -> None:
            self.made = True

        numbers = (signal.SIGTERM, signal.SIGUSR1) if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield self
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
