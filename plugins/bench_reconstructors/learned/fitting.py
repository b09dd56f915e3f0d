"""Training the network, with PyTorch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn import functional

from bench import Array, ShearField, ShearTruth
from bench_reconstructors.learned import network
from bench_reconstructors.learned.evidence import Evidence

_SIDE = 64
_BATCH = 8
_HOLE_WEIGHT = 0.3
_SMOOTH_WEIGHT = 2.0
"""That of the error in 4 x 4 pixels, which peaks are made of."""
_ERROR_WEIGHT = 0.1
_LARGEST_GRADIENT = 0.1


class Example(NamedTuple):
    """One field, ready to learn from."""

    planes: Array
    """The network's maps; then the filter's error, its stated one, and the weight of each pixel."""
    facts: Array


def example_of(field: ShearField, truth: ShearTruth) -> Example:
    """Every field counts alike, however well the filter does on it."""
    evidence = Evidence(field)
    system = evidence.system
    missed = (truth.kappa - system.cropped(system.to_map(evidence.modes))) / evidence.unit
    missed -= missed[field.mask].mean()
    weights = np.where(field.mask, 1, _HOLE_WEIGHT)
    weights /= max(np.mean(weights * missed**2), 0.3)
    planes = np.dstack([evidence.maps, missed, evidence.error / evidence.unit, weights])
    shortfall = [(0, max(_SIDE - side, 0)) for side in field.mask.shape]
    return Example(np.pad(planes.astype(np.float16), [*shortfall, (0, 0)]), evidence.facts)


class InTorch:
    """The `Arithmetic` of tensors. PyTorch wants the channels first, if only in name."""

    def convolved(self, images: Any, kernel: Any, finish: Callable[[Any], Any]) -> Any:
        return finish(_on_images(functional.conv2d, images, kernel.permute(3, 2, 0, 1), padding=1))

    def bent(self, values: Any) -> Any:
        return functional.silu(values)

    def halved(self, images: Any) -> Any:
        return _on_images(functional.avg_pool2d, images, 2)

    def doubled(self, images: Any) -> Any:
        return _on_images(functional.interpolate, images, scale_factor=2)


def _on_images(function: Any, images: Any, *arguments: Any, **options: Any) -> Any:
    return function(images.permute(0, 3, 1, 2), *arguments, **options).permute(0, 2, 3, 1)


def fitted(
    start: network.Weights, examples: list[Example], steps: int, rate: float
) -> dict[str, Array]:
    """The weights after so many steps of Adam, whose learning rate rises to `rate` and falls."""
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in start.items()}
    optimiser = torch.optim.AdamW(weights.values(), rate, betas=(0.9, 0.99), fused=True)
    rng = np.random.default_rng(0)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * min(30 * (step + 1), steps - step) / steps
        planes, facts = map(torch.from_numpy, _batch(examples, rng))
        found = network.outputs(weights, planes[..., :-3], facts, InTorch())
        optimiser.zero_grad()
        _loss(found, *planes[..., -3:].unbind(-1)).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), _LARGEST_GRADIENT, error_if_nonfinite=True)
        optimiser.step()
    return {name: values.detach().numpy() for name, values in weights.items()}


def _batch(examples: list[Example], rng: np.random.Generator) -> tuple[Array, Array]:
    """Squares cut out at random, each mirrored and turned at random."""
    chosen = [examples[number] for number in rng.integers(len(examples), size=_BATCH)]
    squares = []
    for planes, _ in chosen:
        y, x = rng.integers(np.array(planes.shape[:2]) - _SIDE + 1)
        square = planes[y : y + _SIDE, x : x + _SIDE]
        squares.append(np.rot90(square[:: rng.choice([-1, 1])], int(rng.integers(4))))
    return np.array(squares, np.float32), np.array([each.facts for each in chosen])


def _loss(found: Any, missed: Any, stated: Any, weights: Any) -> Any:
    correction, log_factor = found.unbind(-1)
    log_factor = log_factor.clamp(*network.LOG_FACTOR_RANGE)
    left = missed - correction
    smooth = functional.avg_pool2d((left * weights.sqrt())[:, None], 4)
    ratios = left.detach() / stated.clamp(min=0.01) * torch.exp(-log_factor)
    surprise = (weights > 0) * (log_factor + ratios**2 / 2)
    squares = (weights * left**2).mean() + _SMOOTH_WEIGHT * (smooth**2).mean()
    return squares + _ERROR_WEIGHT * surprise.mean()


def error_on(examples: list[Example], weights: network.Weights) -> float:
    """The sum of the examples' weighted mean squared errors."""
    total = 0.0
    for planes, facts in examples:
        planes = planes.astype(np.float32)
        correction = network.applied(weights, planes[..., :-3], facts)[..., 0]
        total += float(np.mean(planes[..., -1] * (planes[..., -3] - correction) ** 2))
    return total
