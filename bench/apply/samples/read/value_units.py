"""The unit of a table's values, in words that the next tool reads rightly."""

import re
from collections.abc import Collection

_TEMPERATURE_SCALE = re.compile(r"(k(elvins?)?)?\W*(?P<scale>t_?(a|ant|mb|b|r)[*']?)?[\])]?", re.I)
_SPELLINGS = {"counts": "count", "count": "count", "jy": "Jy", "jansky": "Jy"}
_SPELLINGS |= dict.fromkeys(
    ["jy/beam", "jy/bm", "jy beam-1", "jy / beam", "jansky/beam"], "Jy/beam"
)


def standard_unit(written: str) -> tuple[str, str]:
    """The unit, and the temperature scale if it names one: astropy reads `Ta` as tera-years.

    >>> standard_unit("Ta*"), standard_unit("K (Tmb)"), standard_unit("JY/BEAM")
    (('K', 'TA*'), ('K', 'TMB'), ('Jy/beam', ''))
    """
    if written.startswith("mK") and (rest := standard_unit(written[1:]))[0] == "K":
        return "mK", rest[1]
    match = _TEMPERATURE_SCALE.fullmatch(written)
    if match and any(map(str.isalpha, written)):
        return "K", (match["scale"] or "").upper().replace("_", "")
    return _SPELLINGS.get(written.lower(), written), ""


def common_unit(written: Collection[str]) -> tuple[str, str] | None:
    """The unit and the scale on which all agree, as far as they say; None if they differ."""
    pairs = [standard_unit(text) for text in written]
    units, scales = ({pair[n] for pair in pairs} - {""} for n in (0, 1))
    if len(units) > 1 or len(scales) > 1:
        return None
    return next(iter(units), ""), next(iter(scales), "")
