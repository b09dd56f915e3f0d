"""What all peers share: saying whether their package can be used."""

from importlib.util import find_spec
from typing import ClassVar

_ADVICE = 'pip install ".[peers]" in the skybench checkout'


class Peer:
    """A method that wraps another package, whose import name a subclass gives as `package`."""

    package: ClassVar[str]

    @classmethod
    def unavailable(cls) -> str | None:
        """Why the method cannot be used here.

        Returns
        -------
        str or None
            How to install the package, or None if it is there.
        """
        if find_spec(cls.package) is None:
            return f"{cls.package} is not installed; {_ADVICE}"
        return None


def job_threads() -> int:
    """As many threads as a built-in method would use."""
    import numba

    return numba.config.NUMBA_NUM_THREADS
