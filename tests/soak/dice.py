"""Random draws that are the same on every machine, and rich in zeros and ties."""

import zlib

import numpy as np


class Dice:
    """One stream for each seed and topic. It uses only `random()`, the draw that NumPy does not change."""

    def __init__(self, seed: int, topic: str, *, round_numbers: bool = False, zeros: float = 0.0) -> None:
        self._random = np.random.default_rng([seed, zlib.crc32(topic.encode())]).random
        self._seed, self._topic = seed, topic
        self._round_numbers, self._zeros = round_numbers, zeros

    def about(self, topic: str) -> "Dice":
        return Dice(
            self._seed, f"{self._topic}/{topic}", round_numbers=self._round_numbers, zeros=self._zeros
        )

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def integer(self, least: int, most: int) -> int:
        return least + int(self._random() * (most - least + 1))

    def pick(self, *options):
        return options[self.integer(0, len(options) - 1)]

    def shuffled(self, items) -> list:
        return sorted(items, key=lambda _: self._random())

    def positive(self, most: float) -> float:
        """Round numbers take four values only, so that they often tie."""
        if self._round_numbers:
            return round(most * self.integer(1, 4) / 4, 6)
        return round(most * (0.05 + 0.95 * self._random()), 6)

    def amount(self, most: float) -> float:
        return 0.0 if self.chance(self._zeros) else self.positive(most)

    def amounts(self, most: float, periods: int, varies: float = 0.7) -> np.ndarray:
        if self.chance(varies):
            return np.array([self.amount(most) for _ in range(periods)])
        return np.full(periods, self.amount(most))
