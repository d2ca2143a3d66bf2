"""Watches rounding pull an updated residual away from the true one. All norms here are squared."""

import math

import numpy as np

# The updated residual should be recomputed once its norm has fallen by this much.
_TRUSTED_FALL = {"float32": 1e-9, "float64": 1e-24}
# A true norm this much above the updated one shows that rounding has taken over.
_JUMP = 2.0
# So many restarts without progress are a stall.
_MOST_RESTARTS = 3
# With a singular matrix, rounding leaves a force that no step can balance, and the residual turns round.
_ROUNDING_LEVEL, _REBOUND = 1e-24, 1e4


class Drift:
    """``suspected`` asks for the true residual; ``stalled`` says that it can fall no further."""

    def __init__(self, real: np.dtype, singular: bool) -> None:
        self._trusted_fall = _TRUSTED_FALL[real.name]
        self._rounding_level = _ROUNDING_LEVEL if singular else 0.0
        self._latest = self._lowest = math.inf
        self._first = self._peak = 0.0
        self._restarts = [math.inf]
        self.suspected = self.stalled = False

    def jumps(self, norm: float, exact: bool) -> bool:
        """Take in each norm. True where it is a true one that calls for a restart."""
        jumped = exact and norm > _JUMP * self._latest
        if jumped:
            self.count_restart(norm)
        self._first = self._first or norm
        self._latest = norm
        if exact:
            self._peak = self._lowest = norm
        else:
            self._peak = max(self._peak, norm)
            self._lowest = min(self._lowest, norm)
        self.suspected = not exact and norm < self._trusted_fall * self._peak
        self.stalled |= self._lowest < self._rounding_level * self._first and norm > _REBOUND * self._lowest
        return jumped

    def count_restart(self, norm: float) -> None:
        self._restarts.append(norm)
        recent, earlier = self._restarts[-_MOST_RESTARTS:], self._restarts[:-_MOST_RESTARTS]
        self.stalled |= bool(earlier) and min(recent) > min(earlier) / _JUMP
