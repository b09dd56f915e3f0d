"""A U-Net whose every layer is scaled and shifted by some facts about the whole field.

It is written once, for any `Arithmetic`. That of NumPy here is all that making a map needs.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench import Array
from bench_reconstructors.learned.evidence import FACTS, MAPS

Weights = Mapping[str, Any]
WIDTHS = (16, 32, 48, 64)
"""The channels at each level, whose pixels are twice as wide as the last one's."""
LOG_FACTOR_RANGE = (-3, 4)
_HIDDEN_FACTS = 32
_OUTPUTS = 2
_BLOCK_PIXELS = 1024


class Arithmetic(Protocol):
    """What the network does with images, which are (fields, rows, columns, channels)."""

    def convolved(self, images: Any, kernel: Any, finish: Callable[[Any], Any]) -> Any:
        """With a (3, 3, channels in, channels out) kernel, and zeros beyond the edges.

        `finish` then acts on each pixel, so it can be given a few at a time, while in the cache.
        """

    def bent(self, values: Any) -> Any:
        """x / (1 + exp(-x))."""

    def halved(self, images: Any) -> Any:
        """The means of 2 x 2 pixels."""

    def doubled(self, images: Any) -> Any:
        """Each pixel as 2 x 2."""


def outputs(weights: Weights, maps: Any, facts: Any, how: Arithmetic) -> Any:
    """The correction to the map and the logarithm of the factor on its error, in each pixel."""
    hidden = how.bent(facts @ weights["facts"] + weights["facts.bias"])
    hidden = how.bent(hidden @ weights["hidden"] + weights["hidden.bias"])[:, None, None, :]

    def layer(images: Any, name: str) -> Any:
        gain = 1 + hidden @ weights[f"{name}.gain"]
        shift = weights[f"{name}.bias"] + hidden @ weights[f"{name}.shift"]
        return how.convolved(images, weights[name], lambda sums: how.bent(gain * sums + shift))

    found = []
    images = maps
    for level in range(len(WIDTHS)):
        images = layer(how.halved(images) if level else images, f"down{level}")
        images = images + layer(images, f"across{level}")
        found.append(images)
    for level in reversed(range(len(WIDTHS) - 1)):
        images = found[level] + how.doubled(images @ weights[f"narrow{level}"])
        images = images + layer(images, f"up{level}")
    return how.convolved(images, weights["out"], lambda sums: sums + weights["out.bias"])


def applied(weights: Weights, maps: Array, facts: Array) -> Array:
    """The (rows, columns, 2) outputs for one field of any size."""
    rows, columns, _ = maps.shape
    coarsest = 2 ** (len(WIDTHS) - 1)
    padded = np.pad(maps, [(0, -rows % coarsest), (0, -columns % coarsest), (0, 0)])
    return outputs(weights, padded[None], facts[None], InNumpy())[0, :rows, :columns]


def untrained(rng: np.random.Generator) -> dict[str, Array]:
    """Random weights, with which the network corrects nothing."""

    def drawn(*shape: int) -> Array:
        return rng.standard_normal(shape) / np.sqrt(np.prod(shape[:-1]))

    weights = {
        "facts": drawn(FACTS, _HIDDEN_FACTS),
        "facts.bias": np.zeros(_HIDDEN_FACTS),
        "hidden": drawn(_HIDDEN_FACTS, _HIDDEN_FACTS),
        "hidden.bias": np.zeros(_HIDDEN_FACTS),
        "out": np.zeros((3, 3, WIDTHS[0], _OUTPUTS)),
        "out.bias": np.zeros(_OUTPUTS),
    }
    layers: dict[str, tuple[int, int]] = {}
    for level, (before, width) in enumerate(itertools.pairwise((MAPS, *WIDTHS))):
        layers |= {f"down{level}": (before, width), f"across{level}": (width, width)}
    for level, (width, wider) in enumerate(itertools.pairwise(WIDTHS)):
        layers[f"up{level}"] = (width, width)
        weights[f"narrow{level}"] = drawn(wider, width)
    for name, (before, width) in layers.items():
        weights[name] = drawn(3, 3, before, width)
        weights[f"{name}.bias"] = np.zeros(width)
        weights |= {
            f"{name}.{part}": np.zeros((_HIDDEN_FACTS, width)) for part in ("gain", "shift")
        }
    return {name: values.astype(np.float32) for name, values in weights.items()}


class InNumpy:
    """The `Arithmetic` of NumPy's arrays, for one field."""

    def convolved(self, images: Array, kernel: Array, finish: Callable[[Array], Array]) -> Array:
        _, rows, columns, _ = images.shape
        padded = np.pad(images, [(0, 0), (1, 1), (1, 1), (0, 0)])
        patches = sliding_window_view(padded, (3, 3), axis=(1, 2)).transpose(0, 1, 2, 4, 5, 3)
        matrix = kernel.reshape(-1, kernel.shape[-1])
        result = np.empty((1, rows, columns, matrix.shape[1]), np.float32)
        step = _BLOCK_PIXELS // columns + 1
        for start in range(0, rows, step):
            block = np.s_[:, start : start + step]
            sums = patches[block].reshape(-1, len(matrix)) @ matrix
            result[block] = finish(sums.reshape(1, -1, columns, matrix.shape[1]))
        return result

    def bent(self, values: Array) -> Array:
        halves = values / 2
        result = np.tanh(halves)
        result += 1
        result *= halves
        return result

    def halved(self, images: Array) -> Array:
        rows = images[:, ::2] + images[:, 1::2]
        return (rows[:, :, ::2] + rows[:, :, 1::2]) / 4

    def doubled(self, images: Array) -> Array:
        return images.repeat(2, axis=2).repeat(2, axis=1)
