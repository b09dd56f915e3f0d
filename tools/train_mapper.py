"""Train the network of `learned-wiener` from nothing, and replace the weights that it comes with.

Run it as `python tools/train_mapper.py`, with the extra `learn`. It needs 4 GB of memory.
"""

import functools
import multiprocessing
import time

import numpy as np

from bench_datasets.varied_skies import VariedSkies
from bench_reconstructors.learned.method import WEIGHTS_FILE, LearnedWiener

FIELDS = 4000
STEPS = 10_000
SEED = 2**128
"""Longer than that of any race."""


def main() -> None:
    started = time.perf_counter()
    method = LearnedWiener(steps=STEPS, pretrained=False)
    with multiprocessing.Pool(2) as pool:
        method.train(pool.imap(functools.partial(VariedSkies().make, seed=SEED), range(FIELDS)))
    np.savez(WEIGHTS_FILE, **method.weights)  # type: ignore[arg-type]
    print(f"Wrote {WEIGHTS_FILE} after {(time.perf_counter() - started) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
