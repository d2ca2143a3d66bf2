"""The signals that ask a run to checkpoint and stop. Light, so that it can listen before anything loads."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rpm_hpc.errors import Terminated

# Windows has no SIGUSR1, and only Windows has SIGBREAK.
_SIGNALS = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGBREAK")
# A wrapper such as `timeout` passes one Ctrl-C on several times. A later one is the user's second.
_ECHO_SECONDS = 1.0


class _EndSetUp(BaseException):
    """No ``Exception``, so that no reader takes it for a fault of its file."""


class StopRequest:
    """While :meth:`listening`, a signal sets ``made``, and the run checkpoints and stops when it can.

    As long as ``setting_up`` is true there is nothing to save, so SIGTERM and Ctrl-C end the run at once.
    So does a second Ctrl-C at any time.
    """

    def __init__(self) -> None:
        self.made = False
        self.setting_up = True
        self._terminated = False
        self._first_ctrl_c = math.inf

    @contextmanager
    def listening(self) -> Iterator["StopRequest"]:
        names = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        previous = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield self
        except (_EndSetUp, Exception):  # a library that is being imported may raise its own error instead
            if self._terminated and self.setting_up:
                raise Terminated("stopped on a signal while setting up; nothing was solved or written") from None
            raise
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            if self._terminated and _in_a_pool():
                signal.raise_signal(signal.SIGTERM)

    def _handle(self, number: int, frame: Any) -> None:
        self.made = True
        if number == signal.SIGINT:
            self._first_ctrl_c = min(self._first_ctrl_c, time.monotonic())
            if self.setting_up or time.monotonic() - self._first_ctrl_c > _ECHO_SECONDS:
                raise KeyboardInterrupt
        elif number == signal.SIGTERM and not self._terminated:
            self._terminated = True
            if self.setting_up:
                raise _EndSetUp


def _in_a_pool() -> bool:
    """A pool ends its workers by SIGTERM, and waits for ever for one that only raises an error."""
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.current_process().daemon
