"""Converting positions between celestial frames."""

from typing import Any

from bench.core.arrays import Array


def convert_frame(lon: Array, lat: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Positions in another frame. A frame is astropy's or its name; None is "the same"."""
    if source is None or target is None or _family(source) == _family(target):
        return lon, lat
    from astropy.coordinates import SkyCoord

    sky = SkyCoord(lon, lat, unit="deg", frame=source).transform_to(target).spherical
    return sky.lon.deg, sky.lat.deg


def _family(frame: Any) -> str:
    """A frame's name. "J2000" means ICRS as often as FK5, so the two, 30 mas apart, are one."""
    name = getattr(frame, "name", frame)
    equinox = round(frame.equinox.jyear) if hasattr(frame, "equinox") else None
    usual = {("fk5", 2000): "icrs", ("fk4", 1950): "fk4"}
    return name if equinox is None else usual.get((name, equinox), f"{name} {equinox}")
