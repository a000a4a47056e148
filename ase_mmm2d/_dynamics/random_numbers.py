"""Random numbers that depend on a seed and the step alone, so threads and restarts change none."""

import numpy as np

_WARM_UP = 16  # rounds, after which SFC64's output no longer shows how its state was chosen


def draw_seed(rng: object) -> np.ndarray:
    """From a generator of NumPy's, old or new, or from a whole number. None is a fresh one."""
    source = rng if hasattr(rng, "bytes") else np.random.default_rng(rng)  # type: ignore[arg-type]
    return np.frombuffer(source.bytes(16), dtype="<i8").copy()


class RandomNumbers:
    def __init__(self, seed: np.ndarray) -> None:
        self.seed = seed
        self._bits = np.random.SFC64(0)
        self._generator = np.random.Generator(self._bits)
        self._state = self._bits.state

    def for_step(self, step: int) -> np.random.Generator:
        words = self._state["state"]["state"]
        words[:2], words[2], words[3] = self.seed.view(np.uint64), step, 1
        self._bits.state = self._state
        self._bits.random_raw(_WARM_UP)
        return self._generator
