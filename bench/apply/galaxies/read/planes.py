"""The parts of a pixelised shear map, whether they are images or a HEALPix table's columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError, listing, warn
from bench.io.columns import shape_columns
from bench.io.tables.table import plain_name

_SHEAR = r"(g|e|gamma|shear|ellip|ellipticity){}(map)?"
_STOKES = r"{}(polari[sz]ation|stokes)?"
_USUAL = {
    "variance": r"(noise|shear)?var(iance)?",
    "noise": r"noise|rms|noiserms|sigma|std|err(or)?",
    "weight": r"w|weights?|wht|ivar|invvar|ngal|counts?|hits",
    "mask": r"mask|footprint",
}


class Named(NamedTuple):
    """What the user said of the parts; `none` asks to do without one."""

    g1: str | None = None
    g2: str | None = None
    variance: str | None = None
    noise: str | None = None
    weight: str | None = None
    mask: str | None = None


@dataclass(frozen=True)
class Planes:
    """The name of each part that is used."""

    names: Named
    is_stokes: bool
    """Whether the shear is Q and U, whose first axis is north-south."""

    @classmethod
    def among(cls, available: Sequence[str], given: Named, source: str) -> Self:
        """Those that the user named, and for the rest those of a usual name."""

        def usual(role: str, pattern: str) -> str | None:
            found = [name for name in available if re.fullmatch(pattern, plain_name(name))]
            if len(found) > 1:
                raise InputError(f"{source}: {listing(found)} could be meant; choose with `{role}`")
            return found[0] if found else None

        g1 = given.g1 or usual("g1", _SHEAR.format(1)) or usual("g1", _STOKES.format("q"))
        g2 = given.g2 or usual("g2", _SHEAR.format(2)) or usual("g2", _STOKES.format("u"))
        if g1 is None or g2 is None or g1 == g2:
            raise InputError(
                f"{source}: cannot tell which maps are the shear's two components; name them with "
                f"`g1` and `g2`. It has: {listing(available)}."
            )
        depths = {role: getattr(given, role) for role in ("variance", "noise", "weight")}
        if sum(name is not None for name in depths.values()) > 1:
            raise InputError("give only one of `variance`, `noise` and `weight`")
        if not any(depths.values()):
            found = ((role, usual(role, _USUAL[role])) for role in depths)
            depths = dict([next((each for each in found if each[1]), ("weight", None))])
        others = depths | {"mask": given.mask or usual("mask", _USUAL["mask"])}
        used = {role: name for role, name in others.items() if name and name.lower() != "none"}
        return cls(Named(g1, g2, **used), bool(re.fullmatch(_STOKES.format("q"), plain_name(g1))))

    @property
    def description(self) -> str:
        """For the record."""
        return ",".join(filter(None, self.names))

    @property
    def other_reading(self) -> float | None:
        """The factor on the variance if the file means the other thing; None if it states none.

        A variance is read as that of both components, and a noise as the RMS of one.
        """
        return 2.0 if self.names.variance else 0.5 if self.names.noise else None

    def read(self, fetch: Callable[[str], Array], source: str) -> tuple[Array, Array]:
        """The complex shear, and weights that are 0 where nothing was observed."""
        names = self.names
        assert names.g1 and names.g2
        g1, g2 = (fetch(name).astype(float) for name in (names.g1, names.g2))
        shear = (-g1 if self.is_stokes else g1) + 1j * g2
        name = names.variance or names.noise or names.weight
        stated = fetch(name).astype(float) if name else np.ones(shear.shape)
        # Many maps hold 0 where they have no data.
        observed = np.isfinite(shear) & (shear != 0) & np.isfinite(stated) & (stated != 0)
        if names.mask:
            observed &= fetch(names.mask) > 0
        if (stated[observed] < 0).any():
            raise InputError(f"{source}: {name} has negative values where there are data")
        if 2 * np.sum(np.abs(shear[observed]) > shape_columns.LARGEST) > observed.sum():
            raise InputError(f"{source}: {names.g1} and {names.g2} are too large to be shears")
        if (impossible := observed & (np.abs(shear) > shape_columns.LARGEST)).any():
            warn(f"{source}: left out the pixels with |g| above {shape_columns.LARGEST:g}")
            observed &= ~impossible
        stated = np.where(observed, stated, 1)
        weights = 1 / stated if names.variance else 0.5 / stated**2 if names.noise else stated
        return np.where(observed, shear, 0), np.where(observed, weights, 0)
