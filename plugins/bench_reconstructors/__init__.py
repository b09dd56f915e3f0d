"""The built-in reconstructors of masked shear."""

import bench
from bench_reconstructors.adaptive import AdaptiveWiener
from bench_reconstructors.baselines import GaussianSmoothing, Reweight, ZeroFill
from bench_reconstructors.halo_wiener import HaloWiener
from bench_reconstructors.inpaint import Inpaint
from bench_reconstructors.kaiser_squires import KaiserSquires
from bench_reconstructors.kl import KarhunenLoeve
from bench_reconstructors.learned.method import LearnedWiener
from bench_reconstructors.wiener import Wiener

__all__ = [
    "AdaptiveWiener",
    "GaussianSmoothing",
    "HaloWiener",
    "Inpaint",
    "KaiserSquires",
    "KarhunenLoeve",
    "LearnedWiener",
    "Reweight",
    "Wiener",
    "ZeroFill",
]


@bench.hookimpl
def bench_reconstructors() -> dict[str, type]:
    """The reconstructors, by the names that users give."""
    return {
        "zero-fill": ZeroFill,
        "reweight": Reweight,
        "gaussian-smoothing": GaussianSmoothing,
        "ks": KaiserSquires,
        "kl": KarhunenLoeve,
        "inpaint": Inpaint,
        "wiener": Wiener,
        "adaptive-wiener": AdaptiveWiener,
        "halo-wiener": HaloWiener,
        "learned-wiener": LearnedWiener,
    }
