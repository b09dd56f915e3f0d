"""The Karhunen-Loeve modes of a tile, and how much of the signal they hold."""

import numpy as np

from bench.core.arrays import Array
from bench.report import canvas
from bench.report.blocks import drawn_later
from bench.science.shear.modes import tile_modes
from bench.science.shear.spectrum import Spectrum

_TILE = 64
_KEPT_MODES = 900
"""As in VanderPlas et al. (2012)."""
_SHOWN_MODES = (1, 2, 4, 9, 17, 50, 100, 300, _KEPT_MODES)


@drawn_later
def modes_picture(first: dict[str, Array]) -> canvas.Sketch:
    """For the prior, the pixels and the typical noise of a field's kept arrays."""
    pixel, _, noise = first["setup"]
    modes = tile_modes(Spectrum(*first["spectrum"]), _TILE, pixel)
    order = np.argsort(-modes.variances, kind="stable")
    chosen = np.zeros((len(order), len(_SHOWN_MODES)))
    chosen[order[np.array(_SHOWN_MODES) - 1], np.arange(len(_SHOWN_MODES))] = 1
    images = np.moveaxis(modes.unfold(modes.expand(chosen)), -1, 0)
    figure, (left, right) = canvas.halves(height=4.0)
    for axis, image, rank in zip(left.subplots(3, 3).flat, images, _SHOWN_MODES, strict=True):
        axis.imshow(image, cmap="RdBu_r", vmin=-np.abs(image).max(), vmax=np.abs(image).max())
        canvas.framed(axis)
        axis.set(title=f"mode {rank}", xticks=[], yticks=[])
    upper, lower = right.subplots(2, 1, sharex=True)
    ratios = modes.variances[order] / noise
    ranks = np.arange(1, len(order) + 1)
    upper.loglog(ranks, ratios, color="0.15")
    upper.axhline(1, color="0.3", linestyle="--", linewidth=0.9)
    upper.set(ylabel="signal over noise variance")
    lower.plot(ranks, np.cumsum(ratios) / ratios.sum(), color="0.15")
    lower.set(xlabel="mode", ylabel="share of the signal so far", ylim=(0, 1))
    caption = (
        f"Modes of a tile of {_TILE} × {_TILE} pixels, {_TILE * pixel:.3g} arcmin a side, under "
        f"the prior. {(ratios > 1).sum()} have more signal than noise, and the first "
        f"{_KEPT_MODES} hold {ratios[:_KEPT_MODES].sum() / ratios.sum():.0%} of the signal."
    )
    return canvas.Sketch(figure, "shear-modes", caption)
