"""numba's own random generators, which only compiled code can seed."""

import random

import numpy as np

from bench.core.jit import compiled


@compiled
def seed_numba(seed: int) -> None:
    """Seed those of this thread. The threads of a `prange` have their own, which cannot be."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
