"""A user's power spectrum, from a table."""

from bench.core.errors import InputError
from bench.io.memory import given
from bench.io.sources import Source
from bench.io.tables.reader import read_table
from bench.science.shear.spectrum import Spectrum


def read_spectrum(source: Source) -> Spectrum:
    """Read a power spectrum of the convergence from a table.

    Parameters
    ----------
    source : path or table
        In any format, with the multipole in a column `ell`, `l` or `multipole`, and C_ell
        itself, with no factor of ell, in `cl`, `c_ell`, `cl_kappa`, `pkappa` or `power`. A table
        without a header must have just these two columns, in this order.

    Returns
    -------
    Spectrum
        That of the rows in which both numbers are positive.

    Raises
    ------
    InputError
        If a column is missing, or the numbers are not a spectrum.
    """
    table = read_table(given(source, "the spectrum"))
    ell = table.match(["ell", "l", "multipole"]) or table.match(["col1"])
    cl = table.match(["cl", "c_ell", "cl_kappa", "pkappa", "power"])
    if cl is None and len(table.names) == 2:
        cl = table.match(["col2"])
    if ell is None or cl is None:
        raise InputError(
            f"{table.source}: a spectrum has the columns ell and cl, not {table.names}"
        )
    try:
        return Spectrum(table.scalars(ell), table.scalars(cl))
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
