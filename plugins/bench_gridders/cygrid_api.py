"""`WcsGrid` and `SlGrid`: `convolve` behind the calls of cygrid 2."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import bench
from bench import Array, InputError, Kernel, Samples, ShapeError, Targets
from bench_gridders.convolve import Convolution
from bench_gridders.cygrid_kernels import named_kernel
from bench_gridders.engine.sums import PRECISIONS, Totals, checked_precision, slices

# Data that need converting, such as a memory-mapped FITS cube, are taken this many at a time.
_CONVERTED_VALUES = 1 << 23


class _Grid:
    """Results have the shape of one sample's data, followed by that of the targets."""

    def __init__(
        self,
        targets: Targets,
        dtype: DTypeLike | None,
        datacube: Array | None,
        weightcube: Array | None,
    ) -> None:
        self._targets = targets
        self._threads = 0
        self._kernel: Kernel | None = None
        self._convolution: Convolution | None = None
        self._sample_shape: tuple[int, ...] | None = None
        # The sums made so far under other kernels, or in the caller's own arrays.
        self._kept = _callers_sums(datacube, weightcube)
        self._dtype = checked_precision(dtype or getattr(datacube, "dtype", np.float32))
        self._fills_callers_arrays = self._kept is not None
        if self._kept is not None:
            self._sample_shape = _sample_shape_of(self._kept, targets.shape)

    def set_kernel(
        self,
        kernel_type: str | Callable[[Array], Array],
        kernel_params: ArrayLike,
        sphere_radius: float,
        hpx_max_resolution: float | None = None,
    ) -> None:
        """Set the kernel for the samples to come. What was gridded before stays in the sums.

        Parameters
        ----------
        kernel_type : str or callable
            "gauss1d", "gauss2d", "tapered_sinc" or "gjinc", whose formulas `bench.Kernel` gives;
            "gaussbessel", J1(u) / u exp(-d^2 / (2 a^2 s^2)) with u = pi d / (b s); or any smooth
            function of an array of distances d in degrees.
        kernel_params : array_like
            (sigma,) for "gauss1d"; (major sigma, minor sigma, PA) for "gauss2d"; (sigma,) or
            (sigma, a, b) for "tapered_sinc"; (pixel,) for "gjinc"; (s, a, b) for "gaussbessel".
            Sizes are in degrees, but the PA is in radians, east of north. For a function they are
            not used.
        sphere_radius : float
            The support radius in degrees, from which on the kernel is 0. "gjinc" ends at its first
            null, if that comes sooner.
        hpx_max_resolution : float or None
            Accepted and unused, as the search for neighbours is exact.

        Raises
        ------
        InputError
            If the name is unknown, the parameters are too few, too many or not positive, or the
            radius is not between 0 and 180.
        """
        if callable(kernel_type):
            kernel = Kernel.radial(kernel_type, sphere_radius)
        else:
            name = kernel_type.decode() if isinstance(kernel_type, bytes) else kernel_type
            numbers = np.ravel(kernel_params).astype(float).tolist()
            kernel = named_kernel(name, numbers, sphere_radius)
        self._settle()
        self._kernel = kernel

    def grid(
        self, lons: ArrayLike, lats: ArrayLike, data: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        """Add samples to the sums. It may be called any number of times.

        Parameters
        ----------
        lons, lats : array_like
            (n,): the samples' longitudes and latitudes in degrees, in the targets' frame.
        data : array_like
            (n, ...): their values. The shape after the first axis must be the same in every call.
        weights : array_like or None
            (n,), or of the shape of `data`. By default they are all 1.

        Raises
        ------
        RuntimeError
            If `set_kernel` has not been called.
        ShapeError
            If the shapes disagree with each other, or with the samples before.
        InputError
            If a weight is negative, or a latitude is beyond 90 degrees. No sample is then added.

        Warns
        -----
        DataWarning
            If values or weights are NaN or masked. Each is dropped from its channel alone.
        """
        if self._kernel is None:
            raise RuntimeError("there is no kernel yet: call set_kernel first")
        data = np.asanyarray(data)
        lons = np.asanyarray(lons)
        lats = np.asanyarray(lats)
        if weights is not None:
            weights = np.asanyarray(weights)
        self._check_shapes(lons, lats, data, weights)

        convolution = self._convolution
        if convolution is None:
            convolution = Convolution(self._targets, self._kernel, self._dtype, self._threads)
        for samples in _pieces(lons, lats, data, weights):
            convolution.add(samples)
        # Only now, so that samples which are refused leave the grid as it was.
        self._convolution = convolution
        self._sample_shape = data.shape[1:]
        convolution.warn_of_missing()
        if self._fills_callers_arrays:
            self._settle()

    def get_datacube(self) -> Array:
        """The weighted mean: `get_unweighted_datacube` over `get_weights`.

        Returns
        -------
        Array
            Of the shape of one sample's data, followed by that of the targets; NaN where there are
            no samples.
        """
        if self._kept is None and self._convolution is not None:
            return self._shaped(self._convolution.result())
        products = self.get_unweighted_datacube()
        weights = self.get_weights()
        return products / np.where(weights != 0, weights, np.nan)

    def get_unweighted_datacube(self) -> Array:
        """The sum of value times weight times kernel, before the division by the weights.

        Returns
        -------
        Array
            A new array of the shape of `get_datacube`; 0 where there are no samples.
        """
        products = self._zeros()
        if self._kept is not None:
            products += self._kept.products
        if self._convolution is not None:
            products += self._shaped(self._convolution.products())
        return products

    def get_weights(self) -> Array:
        """The sum of weight times kernel.

        Returns
        -------
        Array
            A new array of the shape of `get_datacube`; 0 where there are no samples.
        """
        weights = self._zeros()
        if self._kept is not None:
            weights += self._kept.weights
        if self._convolution is not None:
            weights += self._shaped(self._convolution.weights())
        return weights

    def clear_data_and_weights(self) -> None:
        """Set the sums to zero, also in a `datacube` and `weightcube` that were given.

        The kernel stays, and so does the shape that a sample's data must have.
        """
        self._convolution = None
        if self._kept is not None:
            self._kept.products[...] = 0
            self._kept.weights[...] = 0

    def clear_cache(self) -> None:
        """Do nothing: nothing grows from call to call, so there is nothing to clear."""

    def set_num_threads(self, nthreads: int) -> None:
        """Set the number of threads, on which results do not depend.

        Parameters
        ----------
        nthreads : int
            At least 1. Until it is set, it is `NUMBA_NUM_THREADS`, which defaults to all cores.

        Raises
        ------
        InputError
            If it is below 1.
        """
        if nthreads < 1:
            raise InputError("the number of threads must be at least 1")
        self._threads = int(nthreads)
        if self._convolution is not None:
            self._convolution.threads = self._threads

    def _check_shapes(self, lons: Array, lats: Array, data: Array, weights: Array | None) -> None:
        if lons.ndim != 1 or not lons.shape == lats.shape == data.shape[:1]:
            raise ShapeError(
                f"lons, lats and data have shapes {lons.shape}, {lats.shape}, {data.shape}"
            )
        if weights is not None and weights.shape not in (lons.shape, data.shape):
            raise ShapeError(f"data has shape {data.shape}, but weights {weights.shape}")
        sample_shape = data.shape[1:]
        if self._sample_shape not in (None, sample_shape):
            raise ShapeError(
                f"a sample has shape {sample_shape}, but the grid {self._sample_shape}"
            )

    def _result_shape(self) -> tuple[int, ...]:
        sample_shape = self._sample_shape or ()
        return (*sample_shape, *self._targets.shape)

    def _zeros(self) -> Array:
        return np.zeros(self._result_shape(), self._dtype)

    def _shaped(self, by_target: Array) -> Array:
        """A convolution's (targets, channels) in the shape of a result."""
        return by_target.T.reshape(self._result_shape())

    def _settle(self) -> None:
        """Move the running sums into the kept ones."""
        if self._convolution is None:
            return
        products = self.get_unweighted_datacube()
        weights = self.get_weights()
        self._convolution = None
        if self._kept is None:
            self._kept = Totals(products, weights)
        else:
            self._kept.products[...] = products
            self._kept.weights[...] = weights


class WcsGrid(_Grid):
    """Grids onto the pixels of a FITS header, which may be a dict.

    Call `set_kernel`, then `grid` once or many times, and then `get_datacube`. A result has the
    shape of one sample's data, followed by (NAXIS2, NAXIS1). The method is that of `Convolve`.

    Parameters
    ----------
    header : Mapping
        A FITS header with two celestial axes. Any other axes are ignored.
    dtype : dtype or None
        float32 or float64, for the results. By default it is that of `datacube`, or else float32.
    datacube : Array or None
        Your own array, of a result's shape, for the sum of value times weight times kernel. It is
        added to in each call of `grid`, which costs a pass over it.
    weightcube : Array or None
        The same for the sum of weight times kernel. If only one is given, the other starts at 0.
    dbg_messages : bool
        Accepted and unused: there are no messages for debugging.
    naxis3 : int or None
        Accepted and unused: the number of channels is that of the data.

    Raises
    ------
    InputError
        If the header has no celestial axes, `dtype` is of another kind, or `datacube` and
        `weightcube` are not separate, writable arrays of floats.
    ShapeError
        If `datacube` and `weightcube` differ in shape, or do not end in that of the map.

    References
    ----------
    Winkel, Lenz & Flöer (2016), A&A 591, A12.
    """

    def __init__(
        self,
        header: Mapping[str, Any],
        *,
        dtype: DTypeLike | None = None,
        datacube: Array | None = None,
        weightcube: Array | None = None,
        dbg_messages: bool = False,
        naxis3: int | None = None,
    ) -> None:
        self._header = header
        self._map = bench.read_sky_map(header)
        super().__init__(Targets.from_header(self._map), dtype, datacube, weightcube)

    def get_header(self) -> Mapping[str, Any]:
        """The header of the map.

        Returns
        -------
        Mapping
            The very object that was given, not a copy.
        """
        return self._header

    def get_wcs(self) -> Any:
        """The map's world coordinate system.

        Returns
        -------
        astropy.wcs.WCS
            Of the two celestial axes alone.
        """
        return self._map.wcs

    def get_world_coords(self) -> tuple[Array, Array]:
        """Each pixel's longitude and latitude.

        Returns
        -------
        lon, lat : Array
            (NAXIS2, NAXIS1), in degrees; NaN where a pixel is off the sky.
        """
        lon = self._targets.lon.reshape(self._map.shape)
        lat = self._targets.lat.reshape(self._map.shape)
        return lon.copy(), lat.copy()

    def get_pixel_coords(self) -> tuple[Array, Array]:
        """Each pixel's x and y.

        Returns
        -------
        x, y : Array
            (NAXIS2, NAXIS1) integers, counted from 0.
        """
        y, x = np.indices(self._map.shape)
        return x, y


class SlGrid(_Grid):
    """Grids onto a list of sight lines.

    Call `set_kernel`, then `grid` once or many times, and then `get_datacube`. A result has the
    shape of one sample's data, followed by one axis of sight lines. The method is that of
    `Convolve`.

    Parameters
    ----------
    sl_lons, sl_lats : array_like
        The sight lines' longitudes and latitudes, in degrees.
    dtype : dtype or None
        float32 or float64, for the results. By default it is that of `datacube`, or else float32.
    datacube : Array or None
        Your own array, of a result's shape, for the sum of value times weight times kernel. It is
        added to in each call of `grid`, which costs a pass over it.
    weightcube : Array or None
        The same for the sum of weight times kernel. If only one is given, the other starts at 0.
    dbg_messages : bool
        Accepted and unused: there are no messages for debugging.
    naxis3 : int or None
        Accepted and unused: the number of channels is that of the data.

    Raises
    ------
    InputError
        If a latitude is beyond 90 degrees, `dtype` is of another kind, or `datacube` and
        `weightcube` are not separate, writable arrays of floats.
    ShapeError
        If the longitudes and latitudes differ in shape, or if `datacube` and `weightcube` do, or
        do not end in that of the sight lines.

    Examples
    --------
    >>> gridder = SlGrid([10.0], [0.0])
    >>> gridder.set_kernel("gauss1d", (1.0,), 3.0)
    >>> gridder.grid([9.0, 11.0], [0.0, 0.0], [2.0, 4.0])
    >>> gridder.get_datacube().round(4).tolist()
    [3.0]
    """

    def __init__(
        self,
        sl_lons: ArrayLike,
        sl_lats: ArrayLike,
        *,
        dtype: DTypeLike | None = None,
        datacube: Array | None = None,
        weightcube: Array | None = None,
        dbg_messages: bool = False,
        naxis3: int | None = None,
    ) -> None:
        targets = Targets(np.asanyarray(sl_lons), np.asanyarray(sl_lats))
        super().__init__(targets, dtype, datacube, weightcube)


def _callers_sums(datacube: Array | None, weightcube: Array | None) -> Totals | None:
    """The caller's own arrays, if any, with zeros for one that was not given."""
    for name, cube in (("datacube", datacube), ("weightcube", weightcube)):
        if cube is not None and not _can_hold_sums(cube):
            raise InputError(f"{name} must be a writable array of floats")
    if datacube is None:
        return None if weightcube is None else Totals(np.zeros_like(weightcube), weightcube)
    if weightcube is None:
        return Totals(datacube, np.zeros_like(datacube))
    if np.shares_memory(datacube, weightcube):
        raise InputError("datacube and weightcube must be separate arrays")
    return Totals(datacube, weightcube)


def _can_hold_sums(cube: object) -> bool:
    return isinstance(cube, np.ndarray) and cube.dtype.kind == "f" and cube.flags.writeable


def _sample_shape_of(sums: Totals, targets_shape: tuple[int, ...]) -> tuple[int, ...]:
    """What is left of the shape of the caller's arrays without the targets' axes."""
    shape = sums.products.shape
    sample_axes = max(0, len(shape) - len(targets_shape))
    if shape != sums.weights.shape or shape[sample_axes:] != targets_shape:
        raise ShapeError(f"datacube and weightcube must be alike and end in {targets_shape}")
    return shape[:sample_axes]


def _pieces(lons: Array, lats: Array, data: Array, weights: Array | None) -> Iterator[Samples]:
    """The samples with one axis of channels: all at once, or in pieces if they need converting."""
    channels = math.prod(data.shape[1:])
    ready = data.dtype in PRECISIONS and data.flags.c_contiguous and not np.ma.isMA(data)
    piece_rows = len(data) if ready else _CONVERTED_VALUES // channels
    piece_rows = max(piece_rows, 1)

    def flattened(array: Array) -> Array:
        return array.reshape(-1, channels) if array.ndim > 1 else array

    def piece(rows: slice, values: Array) -> Samples:
        piece_weights = None if weights is None else flattened(weights[rows])
        return Samples(lons[rows], lats[rows], flattened(values[rows]), piece_weights)

    # Even without samples there is one piece, which tells the sums their channels.
    all_rows = slices(max(len(data), 1), piece_rows)
    # A fault in a later piece must show before the first is added. The values have none to show,
    # so something of the weights' shape stands in for them, and they are converted only once.
    for rows in all_rows[1:]:
        piece(rows, values=lats if weights is None else weights)
    for rows in all_rows:
        yield piece(rows, values=data)
