"""Converting positions between celestial frames."""

from typing import Any

from bench.core.arrays import Array

_USUAL_FRAMES = {("fk5", 2000): "icrs", ("fk4", 1950): "fk4"}
"""By name and equinox. "J2000" means ICRS as often as FK5, so the two, 30 mas apart, are one."""


def convert_frame(lon: Array, lat: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Positions in another frame. A frame is astropy's or its name; None is "the same"."""
    if source is None or target is None or _family(source) == _family(target):
        return lon, lat
    from astropy.coordinates import SkyCoord

    sky = SkyCoord(lon, lat, unit="deg", frame=source).transform_to(target).spherical
    return sky.lon.deg, sky.lat.deg


def _family(frame: Any) -> str:
    """A name that two frames share if they need no conversion."""
    name = getattr(frame, "name", frame)
    if not hasattr(frame, "equinox"):
        return name
    equinox = round(frame.equinox.jyear)
    return _USUAL_FRAMES.get((name, equinox), f"{name} {equinox}")
