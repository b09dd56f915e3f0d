"""Star minus model where the stars are images: against brightness, over the field, and stacked."""

import numpy as np

from bench.core.arrays import Array
from bench.report import canvas, charts
from bench.report.blocks import drawn_later
from bench.results.standings import TrackResults

_MOST_METHODS = 6
_BINS = 6
_LABELS = ("δe1", "δe2", "δT / T")
Pooled = dict[str, dict[str, Array]]


def pooled(results: TrackResults, dataset: str) -> Pooled:
    """For the best methods, the held-out stars of all kept fields; none if they are no images."""
    found = {}
    for method in results.group(dataset).ranked_methods()[:_MOST_METHODS]:
        fields = [each for each in results.arrays(dataset, method).values() if "stacked" in each]
        if fields:
            joined = {n: np.concatenate([f[n] for f in fields]) for n in ("asked", "flux")}
            truth, values = (np.concatenate([f[n] for f in fields]) for n in ("truth", "values"))
            misses = truth - values
            misses[:, 2] /= np.nanmean(truth[:, 2])
            stacked = np.mean([each["stacked"] for each in fields], axis=0)
            found[method] = joined | {"misses": misses, "stacked": stacked}
    return found


@drawn_later
def against_brightness(results: TrackResults, dataset: str, stars: Pooled) -> canvas.Sketch | None:
    """None where all stars are about equally bright, as true PSFs are."""
    fluxes = next(iter(stars.values()))["flux"]
    if len(fluxes) < 3 * _BINS or np.ptp(fluxes) < 0.5 * np.median(fluxes):
        return None
    figure, axes = canvas.panels_for(len(_LABELS), len(_LABELS), height=2.3)
    for number, (method, own) in enumerate(stars.items()):
        bins = np.array_split(np.argsort(own["flux"]), _BINS)
        # A little apart, so that the error bars do not hide each other.
        places = np.array([np.median(own["flux"][rows]) for rows in bins]) * 1.02**number
        means = np.array([np.nanmean(own["misses"][rows], axis=0) for rows in bins])
        errors = np.array(
            [np.nanstd(own["misses"][rows], axis=0) / len(rows) ** 0.5 for rows in bins]
        )
        for axis, mean, error in zip(axes, means.T, errors.T, strict=True):
            axis.errorbar(places, mean, error, linewidth=0.8, **charts.style(results, method))
    for axis, label in zip(axes, _LABELS, strict=True):
        axis.axhline(0, color="0.3", linewidth=0.8)
        axis.set(xlabel="the star's flux", ylabel=label, xscale="log")
    canvas.legend(figure)
    caption = (
        f"Star minus model on {dataset}, in bins of brightness, with standard errors. A trend in "
        "size calls for covariates, or for a cut."
    )
    return canvas.Sketch(figure, f"psf-brightness-{dataset}", caption)


@drawn_later
def residual_maps(dataset: str, stars: Pooled) -> canvas.Sketch:
    """For each method, the stacked residual image and the residual in size over the field."""
    across = max(len(stars), 3)
    figure, axes = canvas.panels(2, across, height=canvas.WIDTH_INCHES / (across + 0.8) + 0.2)
    for axis in axes.flat:
        axis.set_axis_off()
    top = np.median([np.abs(own["stacked"]).max() for own in stars.values()])
    spread = 2 * np.median([np.nanstd(own["misses"][:, 2]) for own in stars.values()])
    for (above, below), (method, own) in zip(axes.T, stars.items(), strict=False):
        image = above.imshow(own["stacked"], cmap="RdBu_r", vmin=-top, vmax=top)
        above.set_title(canvas.title(method, 18))
        look = {"cmap": "RdBu_r", "vmin": -spread, "vmax": spread, "linewidths": 0}
        size = float(np.clip(3000 / len(own["asked"]), 2, 16))
        points = below.scatter(*own["asked"].T, size, own["misses"][:, 2], **look)
        for axis in (above, below):
            canvas.framed(axis)
            axis.set(xticks=[], yticks=[])
    figure.colorbar(image, ax=axes[0], label="over the peak", shrink=0.8, pad=0.01)
    figure.colorbar(points, ax=axes[1], label="δT / T", shrink=0.8, pad=0.01)
    caption = (
        f"Star minus model on {dataset}. Above, the stacked images of the held-out stars; below, "
        "their residuals in size, at their places on the chip."
    )
    return canvas.Sketch(figure, f"psf-residuals-{dataset}", caption)
