"""Two tracks whose scores can be worked out by hand: guess y, which is x plus a little."""

from dataclasses import dataclass

import numpy as np

import bench


@dataclass
class Hint:
    x: np.ndarray


class Guessing:
    """Guess y."""

    verbs = ("guess",)

    def example(self):
        return Hint(np.zeros(3))

    def solve(self, method, problem):
        return {"y": method.guess(problem.x)}

    def null_answer(self, problem):
        return {"y": np.zeros(len(problem.x))}

    def loss(self, problem, truth, answer):
        """The mean squared error."""
        return np.mean((answer["y"] - truth["y"]) ** 2)


class Numbers:
    """Forty numbers."""

    track = "one"

    def make(self, index, seed):
        x, noise = np.random.default_rng([seed, index]).normal(size=(2, 40))
        return Hint(x), {"y": x + 0.3 * noise}


class MoreNumbers(Numbers):
    """Forty others."""

    track = "two"


class Half:
    """Half of the hint."""

    def guess(self, x):
        return x / 2


@bench.hookimpl
def bench_tracks():
    return {"one": Guessing, "two": Guessing}


@bench.hookimpl
def bench_datasets():
    return {"numbers": Numbers, "more-numbers": MoreNumbers}


@bench.hookimpl
def bench_one_methods():
    return {"half": Half}


@bench.hookimpl
def bench_two_methods():
    return {"halved": Half}
