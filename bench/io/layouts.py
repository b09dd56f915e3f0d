"""What the columns of the common catalogues mean. Only data stands here.

A pattern is a regular expression for a column's whole plain name, which is in lower case and has no
punctuation. The layouts are those of SExtractor, photutils, Piff, DES, KiDS, HSC, LSST and SDFITS.
"""

from typing import NamedTuple

# Positions. Where a table has several pairs of one kind, the earlier one is the better measured.

FOCAL_PLANES = [("u", "v"), ("focal_x", "focal_y"), ("xi", "eta")]
FOCAL_PLANES += [("base_FPPosition_x", "base_FPPosition_y")]
PIXELS_FROM_ONE = [
    ("x", "y"),
    ("xwin_image", "ywin_image"),
    ("x_image", "y_image"),
    ("xpos", "ypos"),
    ("x_pix", "y_pix"),
    ("px", "py"),
]
PIXELS_FROM_ZERO = [
    ("x_fit", "y_fit"),
    ("xcentroid_win", "ycentroid_win"),
    ("xcentroid", "ycentroid"),
    ("x_peak", "y_peak"),
    ("slot_Centroid_x", "slot_Centroid_y"),
    ("base_SdssCentroid_x", "base_SdssCentroid_y"),
    ("centroid_x", "centroid_y"),
]
"""Those of photutils and LSST."""
EQUATORIAL = [
    ("ra", "dec"),
    ("raj2000", "decj2000"),
    ("raj2000", "dej2000"),
    ("alphawin_j2000", "deltawin_j2000"),
    ("alpha_j2000", "delta_j2000"),
    ("ra_icrs", "de_icrs"),
    ("ra_icrs", "dec_icrs"),
    ("ra_deg", "dec_deg"),
    ("radeg", "dedeg"),
    ("ra_rad", "dec_rad"),
    ("ra", "de"),
    ("ra", "decl"),
    ("coord_ra", "coord_dec"),
    ("right_ascension", "declination"),
    ("ira", "idec"),
]
"""Several of these in one table must agree."""
OTHER_SKIES = [
    ("alpha", "delta"),
    ("x_world", "y_world"),
    ("glon", "glat"),
    ("l", "b"),
    ("lon", "lat"),
    ("longitude", "latitude"),
]
NOT_A_POSITION = r"err|sig|unc|std|var|cov|pm|off|delta|rate|corr|targ|trgt|point|cent|tel|^[de]$"
"""Words beside `ra` and `dec` that make them something else than the row's position."""
BANDS = r"[brijhk]|[ubvrijhk]mag|bv|ub|w"
"""Beside these, U and V are magnitudes or velocities."""

# Shapes. A pair's name is a stem and 1 or 2, with perhaps other words before and after.

SHAPE_STEMS = "gamma|shear|epsilon|eps|ellipticity|ellip|distortion|chi|e|g"
OF_THE_PSF = r"psf"
OF_A_STAR = r"star"
OF_A_MODEL = r"model|piff|psfex|pred|true|truth"
NOT_A_SHAPE = (
    r"err|sig|std|var|cov|unc|rms|flag|mag|flux|weight|resid|delta|diff|bias"
    r"|(^|_)(d|in|[12][pm])(_|$)"
)
"""Errors, residuals, metacalibration's sheared copies, and what `--at` handed on."""
DISTORTIONS = r".*(regauss|distortion|chi).*"
"""Shapes (a^2 - b^2) / (a^2 + b^2), which respond to a shear about 1.7 times as much."""
PSF_CORRECTED = r".*(regauss|ksb|hsmshape(bj|linear)).*"
"""Shapes from which the PSF has been taken out, and which for a star are noise."""
SIZES = ("T", "fwhm", "size", "R2")
OTHER_SIZES = ("fwhm_image", "flux_radius")
MOMENTS = [
    ("(slotshape|shape|i|m|)xx", "xx", "yy", "xy"),
    (".*hsmsourcemomentsxx", "xx", "yy", "xy"),
    ("(base|.)?sdssshapexx|.ixx", "xx", "yy", "xy"),
    (".?sdssshapeshape11", "11", "22", "12"),
    ("x2winimage", "x2", "y2", "xy"),
    ("x2image", "x2", "y2", "xy"),
    ("covarsigx2", "x2", "y2", "xy"),
]
"""The pattern of a source's own Ixx, the best first, and the letters that tell the three apart."""


class Layout(NamedTuple):
    """A catalogue that has several plausible columns for a role, and the one that it means."""

    name: str
    marks: tuple[str, ...]
    """Patterns, each of which some column fits."""
    shape: str
    """The pattern of the first component."""
    weight: str = "weight"


STAR_LAYOUTS = [
    Layout("bench fit", ("e1", "fwhm"), shape="e1"),
    Layout("LSST", ("e1", PSF_CORRECTED), shape="e1"),
    Layout("DES", ("obse1", "(piff|psf|psfex)e1"), shape="obse1"),
    Layout("Piff", ("g1data", "g1model"), shape="g1data"),
]
GALAXY_LAYOUTS = [
    Layout("DES metacal", ("e1", "r11"), shape="e1"),
    Layout("KiDS", ("e1", "psfe1", "alphaj2000"), shape="e1"),
    Layout("HSC or LSST", (".*regausse1",), shape=".*regausse1", weight=".*regauss.*weight"),
]
GALAXY_WEIGHTS = r"(?!.*(psf|star|flux|err|flag|pz|photo|som|fkp|sys|in$)).*weights?"
WEIGHTS = r"weights?"
SHORT_WEIGHTS = r"w|wt|wgt"
"""These count only where there is no other."""
REDSHIFTS = r"z|zb|zmc|zmean|zphot|photoz(best|mean)?|(dnf|bpz)?zmean(sof)?|redshift"
RESPONSES = (r"(mcal)?rg?11|mcalr1", r"(mcal)?rg?22|mcalr2")
COMMON_RESPONSE = r"(shear)?response"
DOUBTFUL_RESPONSES = r"r|r1"
"""These may as well be a magnitude or a radius, so they are named and not applied."""
RESPONSE_MATRIX = r"mcalr"
MULTIPLICATIVE_BIAS = r".*shearbiasm|mbias|mcorr"
ADDITIVE_BIASES = (r".*shearbiasc1", r".*shearbiasc2")
SHORT_BIASES = ("m", "c1", "c2")
"""These count only where `m` stands beside one of the others, or beside a PSF's shape."""
INTRINSIC_RMS = r".*rmse|erms"
"""Of one component of a distortion."""

# Samples.

VALUES = r"data|values?|spectrum|spectra|flux|signal|intensity|datacal|brightness|tb|ta"
SHORT_VALUES = r"temperature|t"
CHANNEL_FLAGS = r"flags?|flagged"
STATES = {
    "cal": "states of the noise diode",
    "sig": "phases of the switching",
    "calposition": "positions of the calibration vane",
    "if|ifnum": "IFs",
    "obsmode": "modes of observing",
    "plnum|pol|polarization|polarisation|stokes": "polarisations",
}
"""Columns that change what a sample means, and what their values are."""
OTHER_DOPPLER_CORRECTIONS = r"vlsr|velolsr|vhel(io)?|vbary|vcorr"
"""Their sign differs from telescope to telescope, so they are named and not applied."""
EXPOSURE_TIMES = ("EXPOSURE", "INTTIME", "EXPTIME", "OBSTIME", "TINT", "DURATION")
GROUPING_KEYWORDS = r"restfre?q|object|scan|fdnum|feed"
"""With `STATES`, the keywords of an SDFITS table that serve as columns."""
FEED_OFFSETS = ("feedxoff", "feedeoff")

# What sets rows apart, and what rules them out.

_LABEL = r"(id|no|num|number|name)?"
EXPOSURES = rf"(exp|exposure|(ccd)?visit|image|frame){_LABEL}|obsid|filename"
FILTERS = r"band|(physical)?filter(name)?"
CHIPS = rf"(chip|ccd|det|detector|hdu|sca){_LABEL}|ext(ension|number)"
ANY_FLAG = r"(?!in).*(flag|saturated).*|bad|mask"
"""Such a column that no cut knows is named, if it tells rows apart."""


class Cut(NamedTuple):
    """The rows that a column rules out."""

    pattern: str
    keep: str
    """The condition on the column `{}` of the rows that stay."""
    cause: str


UNFLAGGED = "not ({0} > 0 or {0} < 0)"
"""An empty cell is no flag."""
_CLASS = r"classstar|stellarity"
_EXTENDED = r".*extendedness(value)?"
STAR_CUTS = [
    Cut(r"(obs|size|psf|piff|hsm|star)?flags|(obs|psf|piff|hsm)?flag", UNFLAGGED, "flagged"),
    Cut(r"flag(psf|data)|flags(win|weight)|(is)?saturated", UNFLAGGED, "flagged"),
    Cut(r"imaflags(iso)?|.*pixelflags(flag)?(saturated(center)?|edge|bad)", UNFLAGGED, "flagged"),
    Cut(r"((slot)?shape|(base|.)?sdssshape|.*hsmsourcemoments)flag", UNFLAGGED, "flagged"),
    Cut(r"use|isstar|starflag|calibpsfcandidate", "{} != 0", "not chosen as stars"),
    Cut(_CLASS, "not {} < 0.5", "galaxies"),
    Cut(_EXTENDED, "not {} > 0.5", "galaxies"),
    Cut(r"spreadmodel", "not {} > 0.01", "galaxies"),
]
GALAXY_CUTS = [
    Cut(r"(mcal|mdet|shear)?flags?(select)?|.*regaussflags?", UNFLAGGED, "flagged"),
    Cut(r"sheartype|mdetstep|mcalstep", "{0} == 'noshear' or {0} == 'ns'", "sheared copies"),
    Cut(r"detectisprimary|.?isprimary", "{} != 0", "duplicates"),
    Cut(_CLASS, "not {} > 0.95", "stars"),
    Cut(_EXTENDED, "not {} < 0.5", "stars"),
    Cut(r"fitclass", "not 0 < {} < 3", "stars"),
]
SEXTRACTOR_GALAXY_FLAGS = Cut(r"flags?", "not {} >= 4", "saturated, truncated or corrupt")
"""A galaxy that SExtractor has deblended, or that has a neighbour, is still of use."""
SEXTRACTOR = r"x(win)?image|classstar|magauto"
SAMPLE_CUTS = [
    Cut(r"flags?|flagged|flagrow", UNFLAGGED, "flagged"),
    Cut(r"flagcal", UNFLAGGED, "calibration"),
    Cut(r"flagtrack", "{} != 0", "not tracking"),
]

# Images.

SCIENCE_PLANES = ("SCI", "IMAGE", "KAPPA")
MASK_PLANES: tuple[str, ...] = ("MSK", "MASK", "DQ", "BPM", "FLAG", "FLAGS")
MASK_PLANES += ("BADPIX", "QUALITY", "DQMASK", "PIXMASK")
BACKGROUND_PLANES = ("BKG", "BACK", "BACKGROUND", "SKY")
NOISE_PLANES = {
    **dict.fromkeys(["WGT", "WEIGHT", "WEIGHTS", "WEIGHT_MAP", "WHT", "IVAR", "INVVAR"], 1.0),
    **dict.fromkeys(["VAR", "VARIANCE"], -1.0),
    **dict.fromkeys(["ERR", "ERROR", "UNCERT", "SIGMA", "RMS", "STDEV"], -2.0),
}
"""With the power that turns each into a weight."""
AUXILIARY_PLANES = (*MASK_PLANES, *NOISE_PLANES)
HARMLESS_MASK_BITS = (
    r"DETECTED.*|NOT_DEBLENDED|INEXACT_PSF|BRIGHT_OBJECT|SENSOR_EDGE|CLIPPED|REJECTED"
)
"""Of those that LSST's and HSC's keywords `MP_NAME` number."""
SATURATION_KEYWORDS = ("SATURATE", "SATLEVEL", "SATURATA", "SATURATB", "MAXLIN")
GAIN_KEYWORDS = ("GAIN", "EGAIN", "CCDGAIN", "GAINA")
