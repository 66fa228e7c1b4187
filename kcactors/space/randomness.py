"""Random numbers for kernels."""

import hashlib

import numpy as np

from kcactors.native import routine


def derive_seed(*parts: object) -> int:
    """A seed for `uniform`, from the engine's seed and whatever tells this use from others."""
    name = " ".join(map(str, parts))
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())


@routine
def uniform(seed: int, index: int) -> float:
    """Number `index` of the SplitMix64 sequence of `seed`, in [0, 1).

    It keeps no state, so a loop gets the same numbers however it is cut into slices.
    """
    x = np.uint64(seed) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
