"""`simulate`: a suite's fields and their truth as FITS files."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.io import fits

from bench.core.consent import consenting
from bench.core.errors import InputError, Skip, warn
from bench.core.progress import Progress
from bench.discovery.registry import Paths, discover
from bench.io.write import outputs, provenance
from bench.io.write.writers import write_fits
from bench.suites.loading import load_suite
from bench.suites.seeds import dataset_seed
from bench.suites.specs import DatasetSpec, Suite
from bench.suites.sweeps import require_positive
from bench.suites.training_fields import spare_fields
from bench.tracks.protocol import Field

FORMAT = 1
TRAINING = "TRAINING"
"""The keyword that marks a field which no race can draw."""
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
    training: bool = False,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a suite's fields and their truth as FITS files.

    Each field gives `DATASET/NNNN.fits`, laid out as in a challenge, and `DATASET/NNNN-truth.fits`.
    A dataset with a method `image` also gets `DATASET/NNNN-image.fits`, tile-compressed, unless the
    fields are for training. `read_fields` reads them back.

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
    training : bool, optional
        Whether to write fields that no race or challenge can draw, as a method's `train` is given.
        Otherwise they are the very fields of the race at this seed, and must not be trained on.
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
        If the suite is invalid, two of its datasets would share a folder, or none has fields to
        spare for training.
    """
    resolved = load_suite(suite, discover(plugins), seed=seed, fields=None if training else fields)
    require_positive(fields, "`fields`")
    counts = {d.label: fields if training and fields else d.fields for d in resolved.datasets}
    stems = zip(_folder_names(resolved), resolved.datasets, strict=True)
    outputs.require_free(
        Path(out, folder, f"{index:04d}{suffix}.fits")
        for folder, dataset in stems
        for index in range(counts[dataset.label])
        for suffix in ("", "-truth", "-image")
    )
    _require_one_kind(Path(out), training)
    if training:
        made = each_spare_field(resolved, counts, progress)
    else:
        made = each_field(resolved, progress)
    with outputs.holding(Path(out)):
        written = [_write(each, resolved.seed, Path(out)) for each in made]
    if not written:
        raise InputError(f"no dataset of {suite} has fields to spare for training")
    return written


def _require_one_kind(out: Path, training: bool) -> None:
    """A race's fields that were left among the others would be trained on."""
    for first in out.glob("*/0000.fits"):
        with contextlib.suppress(OSError):
            header = fits.getheader(first)
            if "TRACK" in header and header.get(TRAINING, False) != training:
                kind = "the fields of a race" if training else "fields for training"
                raise InputError(f"{out} holds {kind}; choose another `out`")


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
    is_spare: bool = False

    def primary_hdu(self) -> fits.PrimaryHDU:
        """The first HDU of its files, which says what they hold."""
        track_name = self.dataset.entry.track
        label = self.dataset.label.encode("ascii", "replace").decode()
        primary = fits.PrimaryHDU()
        primary.header.update(FORMAT=FORMAT, TRACK=track_name, DATASET=label, FIELD=self.index)
        if self.is_spare:
            primary.header[TRAINING] = True, "no race or challenge can draw this field"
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


def each_spare_field(
    suite: Suite, counts: Mapping[str, int], progress: Progress | None = None
) -> Iterator[SuiteField]:
    """So many training fields of each dataset. One that has none is warned of."""
    done = 0
    for dataset, folder in zip(suite.datasets, _folder_names(suite), strict=True):
        maker = dataset.entry.value(**dataset.parameters)
        seed = dataset_seed(suite.seed, dataset.label)
        fields = spare_fields(dataset.track, maker, seed, counts[dataset.label])
        try:
            for index, field in enumerate(fields):
                stem = f"{folder}/{index:04d}"
                yield SuiteField(dataset, index, seed, stem, field, maker, is_spare=True)
                done += 1
                if progress:
                    progress(done, sum(counts.values()))
        except Skip as reason:
            warn(f"{dataset.label} gives no fields for training: {reason}")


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


def _write(made: SuiteField, seed: int, out: Path) -> Path:
    """Write one field's files, and return that of its problem."""
    primary = made.primary_hdu()
    primary.header.update(SEED=str(seed), CREATOR=provenance.creator())
    track = made.dataset.track
    problem_path = out / f"{made.stem}.fits"
    write_fits(problem_path, [primary, *track.files.problem_hdus(made.field.problem)])
    write_fits(out / f"{made.stem}-truth.fits", [primary, *track.files.truth_hdus(*made.field)])
    if hasattr(made.maker, "image") and not made.is_spare:
        pixels = made.maker.image(made.index, made.seed)
        image = fits.CompImageHDU(pixels, name="IMAGE", dither_seed=_DITHER_SEED)
        write_fits(out / f"{made.stem}-image.fits", [primary, image])
    return problem_path
