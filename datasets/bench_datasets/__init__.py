"""The built-in datasets and suites."""

from pathlib import Path

import bench
from bench_datasets.cosmologies import Cosmologies
from bench_datasets.des import DesExposures
from bench_datasets.gaps import Gaps
from bench_datasets.great10 import Great10
from bench_datasets.great10_images import Great10Images
from bench_datasets.kappa_map import KappaMap
from bench_datasets.ktng import KappaTng
from bench_datasets.noise_samples import NoiseSamples
from bench_datasets.optics import Optics
from bench_datasets.own_galaxies import OwnGalaxies
from bench_datasets.own_samples import OwnSamples
from bench_datasets.shear_mocks import ShearMock
from bench_datasets.sky_scans import SkyScan
from bench_datasets.space_telescope import SpaceTelescope
from bench_datasets.star_file import StarFile
from bench_datasets.striped_scans import StripedScan
from bench_datasets.survey import Survey
from bench_datasets.varied_skies import VariedSkies


@bench.hookimpl
def bench_datasets() -> dict[str, type]:
    """The built-in datasets, by name."""
    return {
        "great10": Great10,
        "great10-images": Great10Images,
        "survey": Survey,
        "gaps": Gaps,
        "optics": Optics,
        "space-telescope": SpaceTelescope,
        "stars": StarFile,
        "des": DesExposures,
        "shear-mock": ShearMock,
        "cosmologies": Cosmologies,
        "varied-skies": VariedSkies,
        "kappa-map": KappaMap,
        "ktng": KappaTng,
        "own-galaxies": OwnGalaxies,
        "sky-scan": SkyScan,
        "striped-scan": StripedScan,
        "noise-samples": NoiseSamples,
        "own-samples": OwnSamples,
    }


@bench.hookimpl
def bench_suites() -> dict[str, Path]:
    """The files of the built-in suites, by name."""
    folder = Path(__file__).with_name("suites")
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
