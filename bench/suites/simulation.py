"""`simulate`: a suite's fields and their truth as FITS files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.core.consent import consenting
from bench.core.errors import InputError
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io import outputs, provenance
from bench.io.writers import write_fits
from bench.suites.loading import load_suite
from bench.suites.seeds import dataset_seed
from bench.suites.specs import DatasetSpec, Suite
from bench.tracks import get_track
from bench.tracks.protocol import Field

FORMAT = 1
# By default astropy seeds the dither from the clock, and the same field would give another file.
_DITHER_SEED = 1


@consenting
def simulate(
    suite: str | Path,
    out: str | Path,
    *,
    plugins: Paths = (),
    seed: int | None = None,
    fields: int | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a suite's fields and their truth as FITS files.

    Each field gives `DATASET/NNNN.fits`, laid out as in a challenge, and `DATASET/NNNN-truth.fits`.
    A dataset with a method `image` also gets `DATASET/NNNN-image.fits`, tile-compressed.

    Parameters
    ----------
    suite : str or Path
        A registered suite's name, or a TOML file. Its methods only choose the tracks.
    out : str or Path
        The folder under which the files are written.
    plugins : iterable of str or Path, optional
        Plugin files to load beside the installed plugins.
    seed : int, optional
        Replaces the suite's seed, and so gives other fields.
    fields : int, optional
        So many fields of each dataset, in place of the suite's.
    progress : callable, optional
        Called as `progress(done, total)` after each field.
    overwrite : bool, optional
        Whether a file that is no earlier result of skybench's may be replaced.

    Returns
    -------
    list of Path
        The file `DATASET/NNNN.fits` of each field, in the suite's order.

    Raises
    ------
    InputError
        If the suite is invalid, or two of its datasets would share a folder.
    """
    resolved = load_suite(suite, discover(plugins), seed=seed, fields=fields)
    stems = zip(_folder_names(resolved), resolved.datasets, strict=True)
    outputs.require_free(
        Path(out, folder, f"{index:04d}{suffix}.fits")
        for folder, dataset in stems
        for index in range(dataset.fields)
        for suffix in ("", "-truth", "-image")
    )
    with outputs.holding(Path(out)):
        return [_write(made, resolved.seed, out) for made in each_field(resolved, progress)]


@dataclass(frozen=True)
class SuiteField:
    """A field, and its place in a suite."""

    dataset: DatasetSpec
    index: int
    seed: int
    """The dataset's."""
    stem: str
    """A relative path for its files, without an extension."""
    field: Field
    maker: Any
    """The dataset's instance."""

    def primary_hdu(self) -> fits.PrimaryHDU:
        """The first HDU of its files, which says what they hold."""
        track_name = self.dataset.entry.track
        label = self.dataset.label.encode("ascii", "replace").decode()
        primary = fits.PrimaryHDU()
        primary.header.update(FORMAT=FORMAT, TRACK=track_name, DATASET=label, FIELD=self.index)
        return primary


def each_field(suite: Suite, progress: Progress | None) -> Iterator[SuiteField]:
    """The suite's fields, made one at a time."""
    folders = _folder_names(suite)
    total = sum(dataset.fields for dataset in suite.datasets)
    done = 0
    for dataset, folder in zip(suite.datasets, folders, strict=True):
        maker = dataset.entry.value(**dataset.parameters)
        seed = dataset_seed(suite.seed, dataset.label)
        for index in range(dataset.fields):
            field = Field(*maker.make(index, seed))
            yield SuiteField(dataset, index, seed, f"{folder}/{index:04d}", field, maker)
            done += 1
            if progress:
                progress(done, total)


def _folder_names(suite: Suite) -> list[str]:
    """A name for each dataset that is safe and distinct, also where case is ignored."""
    names = []
    for dataset in suite.datasets:
        safe = re.sub(r"[^\w.=+-]+", "_", dataset.label, flags=re.ASCII)
        names.append(safe.strip("._"))
    distinct = {name.lower() for name in names}
    if "" in names or len(distinct) < len(names):
        raise InputError("the datasets' labels must differ in their letters or digits")
    return names


def _write(made: SuiteField, seed: int, out: str | Path) -> Path:
    """Write one field's files, and return that of its problem."""
    track = get_track(made.dataset.entry.track)
    primary = made.primary_hdu()
    primary.header.update(SEED=str(seed), CREATOR=provenance.creator())
    problem_path = Path(out, f"{made.stem}.fits")
    write_fits(problem_path, [primary, *track.problem_hdus(made.field.problem)])
    write_fits(Path(out, f"{made.stem}-truth.fits"), [primary, *track.truth_hdus(made.field)])
    if hasattr(made.maker, "image"):
        pixels = made.maker.image(made.index, made.seed)
        image = fits.CompImageHDU(pixels, name="IMAGE", dither_seed=_DITHER_SEED)
        write_fits(Path(out, f"{made.stem}-image.fits"), [primary, image])
    return problem_path
