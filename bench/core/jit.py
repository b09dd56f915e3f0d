"""The decorators that compile skybench's numba kernels."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, event
from numba.core.runtime import rtsys

from bench.core import sources
from bench.core.progress import NOTICES
from bench.core.stale_code import drop_stale_caches


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Those of some private options that this numba has; none if it no longer says."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Without the runtime (`_nrt`) a kernel cannot allocate, but neither does it count references to
# its arrays, which takes an atomic operation on every call and slice. Like the options that leave
# out unused wrappers, it only saves time, so kernels work as well where numba has dropped it.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= _known({"_nrt": False, "no_cfunc_wrapper": True})
_HELPER_OPTIONS = _OPTIONS | _known({"forceinline": True, "no_cpython_wrapper": True})


class _Announcer(event.Listener):
    """Says so, the first time that one of its kernels is not found in the cache."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in self.kernels:
            self.kernels.clear()
            NOTICES.info("compiling for this processor; later runs start sooner")

    def on_end(self, compilation: Any) -> None:
        pass


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all that it can compile, which finished code does not need."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """A cache that cannot be written, as on a full disk, costs only time."""
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _HelperCompiler(compiler.Compiler):
    """It leaves a helper as it is, since each kernel that takes it in optimises it again."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = self.state.targetctx.codegen().create_library("helper")
        library._optimize_final_module = lambda: None
        self.state.library = library


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing. It releases the GIL, and is cached if possible.

    Division by zero gives inf or NaN, as in NumPy. A product and a sum may be fused into one
    operation; floating-point arithmetic is otherwise strict.

    Parameters
    ----------
    function : callable
        A function that numba can compile in nopython mode. It cannot create arrays, so its caller
        passes those for the results and for scratch.

    Returns
    -------
    callable
        numba's dispatcher, which compiles at the first call, from Python or from another kernel.
    """
    _drop_stale_kernels(_package_of(function))
    kernel = numba.njit(**_OPTIONS)(function)
    # The error means that neither the installation nor the home folder is writable.
    with contextlib.suppress(RuntimeError):
        kernel._cache = _Cache(function)
        _announcer.kernels.add(kernel)
    return kernel


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that only kernels call.

    Parameters
    ----------
    function : callable
        A function under the same rules as for `compiled`.

    Returns
    -------
    callable
        numba's dispatcher, whose code is inlined into each kernel that calls it. It must not be
        called from Python, for which it has no entry point.
    """
    return numba.njit(**_HELPER_OPTIONS, pipeline_class=_HelperCompiler)(function)


def _package_of(function: Callable[..., Any]) -> Path:
    """The folder of the function's top-level package, or its file if it is in none."""
    root = Path(function.__code__.co_filename).absolute()
    while (root.parent / "__init__.py").is_file():
        root = root.parent
    return root


@functools.cache
def _drop_stale_kernels(package: Path) -> None:
    """Once for each package, before any of its kernels is read from numba's cache."""
    if package == sources.ENGINE:
        drop_stale_caches(package.rglob("*.py"))
    else:
        drop_stale_caches(sources.source_files(package).values())
