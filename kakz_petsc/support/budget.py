"""Work, counted so that runs repeat bit for bit. A unit is a multiply-add, about a nanosecond."""

from __future__ import annotations

CALL = 5e4
"""What Python spends on one step of an iteration, whatever its size."""


class Budget:
    def __init__(self, work: float) -> None:
        self.left = work
        self.exhausted = False
        """Whether some work has been refused."""

    def pays(self, price: float) -> bool:
        """Spend this much, if it is left."""
        if price > self.left:
            self.exhausted = True
            return False
        self.left -= price
        return True
