"""`simulate`: a suite's fields and their truth as FITS files."""

import re
from collections.abc import Iterator
from pathlib import Path

from astropy.io import fits

from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io.writers import write_fits
from bench.suites.loading import load_suite
from bench.suites.specs import DatasetSpec, Suite
from bench.tracks import get_track
from bench.tracks.protocol import Field

FORMAT = 1


def simulate(
    suite: str | Path,
    out: str | Path,
    *,
    plugins: Paths = (),
    seed: int | None = None,
    fields: int | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write `DATASET/NNNN.fits` and `DATASET/NNNN-truth.fits` under `out`; return the former.

    A dataset with a method `image` also gets `DATASET/NNNN-image.fits`.
    """
    resolved = load_suite(suite, discover(plugins), seed=seed, fields=fields)
    written = []
    for dataset, index, stem, field in each_field(resolved, progress):
        track, path = get_track(dataset.entry.track), Path(out, f"{stem}.fits")
        primary = field_header(dataset, index)
        primary.header["SEED"] = str(resolved.seed)
        write_fits(path, [primary, *track.problem_hdus(field.problem)])
        write_fits(Path(out, f"{stem}-truth.fits"), [primary, *track.truth_hdus(field)])
        maker = dataset.entry.value(**dataset.parameters)
        if hasattr(maker, "image"):
            image = fits.CompImageHDU(
                maker.image(index, resolved.seed), name="IMAGE", dither_seed=1
            )
            write_fits(Path(out, f"{stem}-image.fits"), [primary, image])
        written.append(path)
    return written


def each_field(
    suite: Suite, progress: Progress | None
) -> Iterator[tuple[DatasetSpec, int, str, Field]]:
    """Each field of a suite with its dataset, its index, and a relative path without extension."""
    folders = [re.sub(r"[^\w.=+-]+", "_", d.label, flags=re.A).strip("._") for d in suite.datasets]
    if "" in folders or len({name.lower() for name in folders}) < len(folders):
        raise InputError("the datasets' labels must differ in their letters or digits")
    total, done = sum(dataset.fields for dataset in suite.datasets), 0
    for dataset, folder in zip(suite.datasets, folders, strict=True):
        maker = dataset.entry.value(**dataset.parameters)
        for index in range(dataset.fields):
            yield dataset, index, f"{folder}/{index:04d}", Field(*maker.make(index, suite.seed))
            done += 1
            if progress:
                progress(done, total)


def field_header(dataset: DatasetSpec, index: int) -> fits.PrimaryHDU:
    primary = fits.PrimaryHDU()
    label = dataset.label.encode("ascii", "replace").decode()
    primary.header.update(FORMAT=FORMAT, TRACK=dataset.entry.track, DATASET=label, FIELD=index)
    return primary
