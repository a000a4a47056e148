"""Random numbers that depend on a seed and the step alone, so threads and restarts change none."""

import functools
import numbers

import numpy as np

from .._geometry.triples import Triple
from .._runtime.jit import inlined

_WARM_UP = 16  # rounds, after which SFC64's output no longer shows how its state was chosen
_BITS = 14  # of a normal number


@functools.cache
def normal_quantiles() -> np.ndarray:
    """Equally likely values of a normal variable, out to 4 σ, whose variance is exactly one."""
    from scipy.special import ndtri  # slow to import

    values = ndtri((np.arange(1 << _BITS) + 0.5) / (1 << _BITS))
    return (values / values.std()).astype(np.float32)


@inlined
def normals_for(key: int, atom: int, quantiles: np.ndarray) -> Triple:
    """Three normal numbers, from the output of SplitMix64 (Steele, Lea and Flood) at that atom.

    That takes a tenth of the time of NumPy's generators.
    """
    bits = np.uint64(key) + np.uint64(atom) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    mask, width = np.uint64((1 << _BITS) - 1), np.uint64(_BITS)
    second = bits >> width
    return quantiles[bits & mask], quantiles[second & mask], quantiles[(second >> width) & mask]


def draw_seed(rng: object) -> np.ndarray:
    """A seed from a generator of NumPy's, old or new, or from a number. None gives a fresh one."""
    source = rng if hasattr(rng, "bytes") else np.random.default_rng(rng)  # type: ignore[arg-type]
    return np.frombuffer(source.bytes(16), dtype="<i8").copy()


def given_seed(rng: object) -> object:
    """The seed that the user has chosen, or None if there is none or no telling.

    The system's entropy has 128 bits, and people choose shorter seeds.
    """
    if isinstance(rng, numbers.Integral):
        return [[int(rng)], []]
    if not hasattr(rng, "bytes") and rng is not None:
        rng = np.random.default_rng(rng)  # type: ignore[arg-type]
    sequence = getattr(getattr(rng, "bit_generator", None), "seed_seq", None)
    entropy = getattr(sequence, "entropy", None)
    if entropy is None or (isinstance(entropy, int) and entropy >> 96):
        return None
    return [[*map(int, np.ravel(np.array(entropy, object)))], [*sequence.spawn_key]]  # type: ignore[union-attr]


def draw_key(rng: np.random.Generator) -> int:
    """A key for `normals_for`, which always fits a signed integer."""
    return rng.bit_generator.random_raw() >> 1


class RandomNumbers:
    def __init__(self, seed: np.ndarray) -> None:
        self.seed = seed
        self._bits = np.random.SFC64(0)
        self._generator = np.random.Generator(self._bits)
        self._state = self._bits.state

    def for_step(self, step: int, stream: int = 1) -> np.random.Generator:
        words = self._state["state"]["state"]
        words[:2], words[2], words[3] = self.seed.view(np.uint64), step, 1 + ((stream - 1) << 32)
        self._bits.state = self._state
        self._bits.random_raw(_WARM_UP)
        return self._generator
