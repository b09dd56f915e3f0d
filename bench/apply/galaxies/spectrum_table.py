"""A user's power spectrum, from a table."""

from pathlib import Path

from bench.core.errors import InputError
from bench.io.reader import read_table
from bench.science.shear.spectrum import Spectrum


def read_spectrum(source: str | Path) -> Spectrum:
    """A table of ell and C_ell."""
    table = read_table(source)
    ell = table.match(["ell", "l", "multipole"]) or table.match(["col1"])
    cl = table.match(["cl", "c_ell", "cl_kappa", "pkappa", "power"])
    cl = cl or (table.match(["col2"]) if len(table.names) == 2 else None)
    if ell is None or cl is None:
        raise InputError(
            f"{table.source}: a spectrum has the columns ell and cl, not {table.names}"
        )
    try:
        return Spectrum(table.scalars(ell), table.scalars(cl))
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
