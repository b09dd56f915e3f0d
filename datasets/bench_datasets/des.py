"""Real stars of 24 DECam exposures of the Dark Energy Survey, as Piff's repository has them."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

import bench
from bench import Array, HeldOutStars, StarField, robust_sigma
from bench_datasets.star_file import outliers

_ADDRESS = (
    "https://raw.githubusercontent.com/rmjarvis/Piff/ba13bacbbc6f20891faf907139e0dd98c0d3b6b1"
    "/data/data_for_random_forest/{exposure}/shapes_test_psf_optatmo_const_gpvonkarman.h5"
)
_CHECKSUMS = {
    "00510068": "36da88980d273cbf6c3de3057b7351787ae5d551ad6e0e6e03701e52695efc8b",
    "00510120": "c38c2a9f0df81ea370319faa9e363a4a977168c7b7a46a6075aaaad14251d44e",
    "00510447": "1b4f3a0484d671013a4fbc45112176010146bb16e4ace9e7de987a6aaff2645d",
    "00510503": "1995d8b02ba432799ac83d5e58cbaea68f29f2882fcbfe4b2a9f32e4b1a0ce43",
    "00510785": "fec4a4711427f8b04dfc3464b1f751547c5e48d00adda7dd8acf9ed216dbacec",
    "00510853": "0e34005b3d7c6d0fccffe18d7fbdc51008417c802ef2b5f10d4a60ee83d521b5",
    "00511366": "5bbd4161364ce6b779e18d0541eaabc1b186e4855ebfe7e200c58901a0b4e6ef",
    "00511757": "7af1bb82afc23f1dacd01111e879f7b56399213414a0ca315797654fd3248957",
    "00511799": "acfa5c1f06f9cb59fbcd5e7aa2752aea230990a32623d002dfab0ceed44c3566",
    "00512148": "635cc992b31e122c0f1f750f1e0634ab4969e43ace15ba857501bbd4a38bcbbd",
    "00512182": "bcefd63b0c068c2a457eb27d42c5caaf998b5aeabe37e1d6f0e2427fbbf6cc87",
    "00512568": "554460c247861dea274910a841d7ff1d02c6caeaab7481f9699873e9f2aa85f2",
    "00512607": "892193fb90bf5c410241cb7127a2d02b8d1125524d3314a9e874bf306175083e",
    "00512643": "bf94caf0f764f0344108993631b53fa3726ba5b7c7fcd8eb7b4985a67b8fa2a2",
    "00513316": "ffce10fa29957614e3f6fb8a9168f08879aa5a934d71cfc06eead6fe415f006b",
    "00513351": "836d51b74518db9051a3184373fcfd2adccec05b786b6d1de3c37fa67f914e2c",
    "00513391": "6e0f2a5563713ebeafab5d2836795658e90f9edfad0213f95ff6a5d81dc4bbd3",
    "00513789": "b4c11d06eaac05c6d078ecf0732e7c46d90f72c64d57540e322abd20a8239e69",
    "00513830": "4f535ae4ee0db17d3554f21759678d58f9a86761d1c54a99ad994f6d9b5e88d0",
    "00514159": "b6c7686af0be064e27a43c539de578c8c697b55efbe4e5e13700a173034b02fb",
    "00514213": "127d437b6eec8504b1852766847fe83dc2b637d1447c3362928d215248c5e20a",
    "00514461": "d6960c08d5e2d9bfcf3939dc83ba1b3a8880bf362c69640067c1129ac5e7e015",
    "00514525": "80e614a42b5e857144fcde3229f6301db1cf6b5e1b0ef92b5f850f41ef588d57",
    "00514780": "da1c608d22576a9e18d0bae99a4c4ae0592daae4a51a84f85e78fc8cc971c847",
}
_HELD_OUT_ONE_IN = 4
_UNSCORED_SIGMAS = 5.0


class _Exposure(NamedTuple):
    """The stars that have a position, a shape and a size, measured and as Piff predicts them."""

    positions: Array
    values: Array
    errors: Array
    model: Array
    fluxes: Array
    is_held: Array
    is_scored: Array


@dataclass(frozen=True)
class DesExposures:
    """Real stars of 24 DECam exposures, a quarter of each held out; fetched on first use.

    The values are the distortion e1, e2 and the size T. A star more than 5 robust sigmas from its
    neighbours is given to the methods, but never scored.

    Parameters
    ----------
    errors : bool
        Whether methods are given the stars' errors.
    flux : bool
        Whether each star's flux is a covariate, at the known and the held-out stars.

    Attributes
    ----------
    blind : bool
        False: the data are public, so they cannot serve in a challenge.

    Raises
    ------
    InputError
        If a file cannot be fetched, or has the wrong checksum.

    References
    ----------
    Jarvis et al. (2021), MNRAS 501, 1282.
    """

    track: ClassVar[str] = "psf"
    blind: ClassVar[bool] = False
    note: ClassVar[str] = (
        "Data: stars of 24 DECam exposures of the Dark Energy Survey, from Piff's repository "
        "(github.com/rmjarvis/Piff, BSD licence; Jarvis et al. 2021). A quarter of each exposure's "
        "stars are held out. Piff's own model is no entrant: it was fitted to the pixels of other "
        "stars than these, and is measured on each star as the star itself is."
    )

    errors: bool = True
    flux: bool = False

    def count(self) -> int:
        """Fetch the files, and count them.

        Returns
        -------
        int
            The number of exposures.
        """
        return len([_file(exposure) for exposure in _CHECKSUMS])

    def make(self, index: int, seed: int) -> tuple[StarField, HeldOutStars]:
        """Hold out a quarter of one exposure's stars.

        Parameters
        ----------
        index : int
            The exposure's number, from 0 to 23.
        seed : int
            The run's seed, which chooses the stars.

        Returns
        -------
        problem : StarField
            The other stars, at positions in arcseconds.
        truth : HeldOutStars
            The measured values of those held out.
        """
        stars = _read(index, seed)
        known = ~stars.is_held
        problem = StarField(
            positions=stars.positions[known],
            values=stars.values[known],
            asked=stars.positions[stars.is_scored],
            errors=stars.errors[known] if self.errors else None,
            columns=("e1", "e2", "T"),
            unit="arcsec",
            covariates=stars.fluxes[known] if self.flux else None,
            asked_covariates=stars.fluxes[stars.is_scored] if self.flux else None,
        )
        scatter = np.array([robust_sigma(column) for column in stars.values.T])
        return problem, HeldOutStars(stars.values[stars.is_scored], scatter)

    def reference_answers(self, index: int, seed: int) -> dict[str, dict[str, Array]]:
        """Piff's own prediction of the held-out stars.

        Parameters
        ----------
        index, seed : int
            As for `make`.

        Returns
        -------
        dict
            The answer, under the name of its row in the leaderboard.
        """
        stars = _read(index, seed)
        return {"Piff, from other stars": {"values": stars.model[stars.is_scored]}}


def _file(exposure: str) -> Path:
    return bench.fetch(
        f"des_{exposure}.h5", _ADDRESS.format(exposure=exposure), _CHECKSUMS[exposure]
    )


def _read(index: int, seed: int) -> _Exposure:
    import h5py

    with h5py.File(_file(list(_CHECKSUMS)[index]), "r") as file:
        names = [name.decode() for name in file["data/block0_items"]]
        columns = dict(zip(names, file["data/block0_values"][:].T, strict=True))

    def per_size(kind: str, size: Array) -> Array:
        e1, e2, own_size = (columns[f"{kind}_e{number}"] for number in (1, 2, 0))
        return np.column_stack([e1 / size, e2 / size, own_size])

    parts = [
        np.column_stack([columns["u"], columns["v"]]),
        per_size("data", columns["data_e0"]),
        per_size("data_sigma", columns["data_e0"]),
        per_size("model", columns["model_e0"]),
    ]
    usable = np.isfinite(np.hstack(parts)).all(axis=1)
    positions, values, errors, model = (part[usable] for part in parts)
    turn = bench.random_stream(seed, "des", index).permutation(len(values))
    is_held = turn % _HELD_OUT_ONE_IN == 0
    is_scored = is_held & ~outliers(positions, values, _UNSCORED_SIGMAS)
    return _Exposure(
        positions, values, errors, model, columns["data_flux"][usable, None], is_held, is_scored
    )
