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
PIXELS_OF_PARENT = [
    ("slot_Centroid_x", "slot_Centroid_y"),
    ("base_SdssCentroid_x", "base_SdssCentroid_y"),
    ("centroid_x", "centroid_y"),
]
"""LSST's, which count from the corner of the tract or the chip that an image is a part of."""
PIXELS_FROM_ZERO = [
    ("x_fit", "y_fit"),
    ("xcentroid_win", "ycentroid_win"),
    ("xcentroid", "ycentroid"),
    ("x_peak", "y_peak"),
    *PIXELS_OF_PARENT,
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
"""Errors, residuals, metacalibration's sheared copies, and what `at` handed on."""
DISTORTIONS = r".*(regauss|hsm(shape)?(bj|linear)|distortion|chi).*"
"""Shapes (a^2 - b^2) / (a^2 + b^2), which respond to a shear about 1.7 times as much.

Of HSM's four methods only KSB gives a shear (GalSim's manual, `hsm.EstimateShear`).
"""
PSF_CORRECTED = r".*(regauss|ksb|hsmshape(bj|linear)).*"
"""Shapes from which the PSF has been taken out, and which for a star are noise."""
SIZES = ("T", "fwhm", "size", "R2")
OTHER_SIZES = ("fwhm_image", "flux_radius")
LOCUS_SIZES = [
    ("fluxradius", "2 * {}", True),
    ("fwhmimage", "{}", True),
    ("(obs|star)?fwhm", "{}", False),
    ("(obs|star)?t(data)?", "1.665 * {} ** 0.5", False),
]
"""A source's own size, the best first; its FWHM; and whether that is sure to be in pixels."""
_NO_BRIGHTNESS = r"(?!.*(err|sig|var|flag|radius|ratio|frac|image|sky|back|bkg|zero|lim))"
BRIGHTNESSES = [
    ("flux(auto|best|psf|fit|)|(obs|star|psf|kron)flux", "{}"),
    ("mag(auto|best|psf|nitude|)|psfmag", "10 ** (-0.4 * {})"),
    (f"{_NO_BRIGHTNESS}.*(flux|counts).*", "{}"),
    (f"{_NO_BRIGHTNESS}.*mag.*", "10 ** (-0.4 * {})"),
    ("snr(win)?|peak", "{}"),
]
"""The best first, and how each gives a flux."""
MOMENTS = [
    ("(slotshape|shape|i|m|)xx", "xx", "yy", "xy"),
    (".*hsmsourcemomentsxx", "xx", "yy", "xy"),
    ("(base|.)?sdssshapexx|.ixx", "xx", "yy", "xy"),
    (".?sdssshapeshape11", "11", "22", "12"),
    ("x2winimage", "x2", "y2", "xy"),
    ("x2image", "x2", "y2", "xy"),
    ("covarsigx2", "x2", "y2", "xy"),  # photutils before 3.0
    ("covariancexx", "xx", "yy", "xy"),  # photutils 3
    ("x2", "x2", "y2", "xy"),  # sep
]
"""The pattern of a source's own Ixx, the best first, and the letters that tell the three apart."""
BARE_MOMENTS = r"[im]?xx"
"""These may have had the PSF taken out. All the others are measured on the image as it is."""
BAND_IN_NAME = (
    r"^(?P<first>[ugrizy])(_(?!\d|noshear)|shape_|flags_|classification_)|_(?P<last>[ugrizy])$"
)
"""In a name as it is written: LSST's `i_extendedness`, HSC's `iflags_...`, DES's `flags_i`."""


class Layout(NamedTuple):
    """A catalogue that has several plausible columns for a role, and the one that it means."""

    name: str
    marks: tuple[str, ...]
    """Patterns, each of which some column fits."""
    shape: str
    """The pattern of the first component."""
    weight: str = "weight"
    negates_g2: bool = False
    """Whether its second component is positive along north-east, and not north-west."""


STAR_LAYOUTS = [
    Layout("bench fit", ("e1", "fwhm"), shape="e1"),
    Layout("LSST", ("e1", PSF_CORRECTED), shape="e1"),
    Layout("DES", ("obse1", "(piff|psf|psfex)e1"), shape="obse1"),
    Layout("Piff", ("g1data", "g1model"), shape="g1data"),
]
GALAXY_LAYOUTS = [
    # The columns of the public catalogues of DES Y3 and KiDS-1000.
    Layout("DES metacal", ("e1", "r11"), shape="e1"),
    Layout("KiDS", ("e1", "psfe1", "alphaj2000"), shape="e1"),
    # "In sky coordinates", with x along RA: HSC's page on the S16A shape catalogue (PDR2).
    Layout(
        "HSC's releases",
        (".*regausse1", ".*regaussderived.*"),
        shape=".*regausse1",
        weight=".*regauss.*weight",
        negates_g2=True,
    ),
    # In the image's x and y: the LSST pipelines' manual, `lsst.meas.extensions.shapeHSM`.
    Layout("LSST", (".*regausse1",), shape=".*regausse1", weight=".*regauss.*weight"),
]
GALAXY_WEIGHTS = r"(?!.*(psf|star|flux|err|flag|pz|photo|som|fkp|sys|in$)).*weights?"
WEIGHTS = r"weights?"
SHORT_WEIGHTS = r"w|wt|wgt"
"""These count only where there is no other."""
REDSHIFTS = r"z|zb|zmc|zmean|zphot|photoz(best|mean)?|(dnf|bpz)?zmean(sof)?|redshift"
RESPONSES = (r"(mcal)?rg?11|mcalr1", r"(mcal)?rg?22|mcalr2")
UNCALIBRATED_SHAPES = (r".*(noshear|uncal|raw).*", r"mcal[eg]1?", r"e1?", r"g1?")
"""Of several shapes, the first of these is the one that a table's response is for."""
CALIBRATED_SHAPES = r"(?!.*uncal).*((?<!m)(?<!meta)cal|(?<!psf)corr|inv).*"
SHEAR_STEPS = r"sheartype|(mdet|mcal|meta)step"
UNSHEARED = ("noshear", "ns")
SHEARED = (("1p", "1m"), ("2p", "2m"))
SHEAR_STEP = 0.01
"""Metacalibration's copies of each component are sheared by plus and minus this.

They are rows that such a column labels, as in Rubin's ShearObject, or columns that end in these
labels. The step is that of the packages ngmix and metadetect.
"""
COMMON_RESPONSE = r"(shear)?response"
DOUBTFUL_RESPONSES = r"r|r1"
"""These may as well be a magnitude or a radius, so the user must say."""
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
CHANNEL_FLAGS = r"flags?|flagged|(is)?rfi(flags?|mask)?|bad|mask"
POLARISATIONS = r"(stokes|pol|polari[sz]ation|corr(elation)?)(type|param|name|product)?|product"
POLARISATION_INDICES = r"plnum|pol(num|no|id|index)"
POLARISATION_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4, "RR": -1, "LL": -2, "RL": -3, "LR": -4}
POLARISATION_CODES |= {"XX": -5, "YY": -6, "XY": -7, "YX": -8}
"""The FITS standard's, as in `astropy.coordinates.StokesCoord`."""
POLARISATION_CODES |= {"R": -1, "RCP": -1, "L": -2, "LCP": -2, "X": -5, "Y": -6}
POLARISATION_CODES |= {"H": -5, "HH": -5, "VV": -6, "HV": -7, "VH": -8}
POLARISATION_CODES |= {"A": -5, "B": -6, "AA": -5, "BB": -6, "AB": -7, "BA": -8}
IFS = r"if|ifnum|ifno|spw"
TUNINGS = r"(obs|sky|cent(er|re)?|ref)?freq(uency)?([mg]?hz)?|tuning|band|wavelength"
"""These set rows apart where no spectral axis does."""


class Phase(NamedTuple):
    """A column by which some rows see something else than the sky alone."""

    pattern: str
    others: tuple[str, ...]
    """The values of those rows, in upper case. They are dropped where a table has others too."""
    cause: str


# The GBT's SDFITS columns, as dysh, the observatory's own package, reads them.
PHASES = [
    Phase(r"cal|calstate|noisediode", ("T", "TRUE", "1", "ON"), "the noise diode is on"),
    Phase(r"sig", ("F", "FALSE", "0"), "the reference phase of the switching"),
    Phase(r"calposition", ("VANE", "COLD1", "COLD2"), "a calibration load is in the beam"),
]
STATES = "|".join([POLARISATIONS, POLARISATION_INDICES, IFS, TUNINGS, *(p.pattern for p in PHASES)])
"""The columns that change what a sample means."""
REPEATS = (
    r"(sub)?scan.*|feed.*|fdnum|beam.*|coverage|int|procseqn|tsys|exposure"
    r"|.*(time|date|mjd|night|session|obsid).*|lst|utc?"
)
"""The columns that tell visits of one place apart, which are meant to be averaged."""
LINES = (
    r"(sub)?scan(id|no|num|number)?|(scan)?line(id|no|num)?|coverage"
    rf"|(feed|i?beam)(id|no|num|number)?|fdnum|crval4|{POLARISATIONS}|{POLARISATION_INDICES}|{IFS}"
)
"""Rows that differ in one of these are of different scan lines, or drift on their own."""
TIMES = (r"m?jd(obs)?|utobs", r"time(stamp)?|utc?|seconds", r"dateobs")
"""The best first."""
OTHER_DOPPLER_CORRECTIONS = r"vlsr|velolsr|vhel(io)?|vbary|vcorr"
"""Their sign differs from telescope to telescope, so they cannot be applied."""
FAST_AXIS = ("FREQ", "CHAN_BW", "MHz")
"""The first channel's frequency, the step and their unit, in the raw spectra of FAST."""
EXPOSURE_TIMES = ("EXPOSURE", "INTTIME", "EXPTIME", "OBSTIME", "TINT", "DURATION")
GROUPING_KEYWORDS = r"restfre?q|object|scan|fdnum|feed|obsmode|velolsr|vlsr"
"""With `STATES`, the keywords of an SDFITS table that serve as columns."""
FEED_OFFSETS = ("feedxoff", "feedeoff")

# What sets rows apart, and what rules them out.

_LABEL = r"(id|no|num|number|name)?"
EXPOSURES = rf"(exp|exposure|(ccd)?visit|image|frame){_LABEL}|obsid|filename"
FILTERS = r"band|(physical)?filter(name)?"
CHIPS = rf"(chip|ccd|det|detector|hdu|sca){_LABEL}|ext(ension|number)"
ANY_FLAG = r"(?!in).*(flag|saturated).*|bad|mask|quality"
"""Such a column that no cut knows is named, if it tells rows apart."""


class Cut(NamedTuple):
    """The rows that a column rules out."""

    pattern: str
    keep: str
    """The condition on the column `{}` of the rows that stay."""
    cause: str
    is_guess: bool = False
    """Whether some tables use that name for a yes or no of the opposite sense."""
    only_yes_or_no: bool = False
    """Whether a column of that name means something else if it holds other numbers."""


UNFLAGGED = "not ({0} > 0 or {0} < 0)"
"""An empty cell is no flag."""
_ANY_TABLE = [
    Cut(
        r"(is)?(bad|masked|reject(ed)?|outlier)|bad(data|row|flag)",
        UNFLAGGED,
        "marked as bad",
        only_yes_or_no=True,
    ),
    Cut(
        r"(is)?(good|valid|ok|keep)|good(data|row|flag)",
        "{} != 0",
        "not marked as good",
        only_yes_or_no=True,
    ),
    Cut(r"mask", UNFLAGGED, "masked", is_guess=True, only_yes_or_no=True),
    Cut(r"flags?", UNFLAGGED, "flagged", is_guess=True),
]
_CLASS = r"classstar|stellarity"
_EXTENDED = r".*extendedness(value)?"
CHOSEN_STARS = r"isstar|starflag|calibpsfcandidate"
STAR_CUTS = [
    *_ANY_TABLE,
    Cut(r"(obs|size|psf|piff|hsm|star)flags|(obs|psf|piff|hsm)flag", UNFLAGGED, "flagged"),
    Cut(r"flag(psf|data)|flags(win|weight)|(is)?saturated", UNFLAGGED, "flagged"),
    Cut(r"imaflags(iso)?|.*pixelflags(flag)?(saturated(center)?|edge|bad)", UNFLAGGED, "flagged"),
    Cut(r"((slot)?shape|(base|.)?sdssshape|.*hsmsourcemoments)flag", UNFLAGGED, "flagged"),
    Cut(rf"use|{CHOSEN_STARS}", "{} != 0", "not chosen as stars"),
]
CLASSIFIER_CUTS = [
    Cut(_CLASS, "not {} < 0.5", "galaxies"),
    Cut(_EXTENDED, "not {} > 0.5", "galaxies"),
    Cut(r"spreadmodel", "not {} > 0.01", "galaxies"),
]
"""For a table whose locus cannot be looked for."""
CLASSIFIERS = "|".join(cut.pattern for cut in CLASSIFIER_CUTS)
GALAXY_CUTS = [
    *_ANY_TABLE,
    Cut(r"(mcal|mdet|shear)flags?|(mcal|mdet|shear)?flags?select", UNFLAGGED, "flagged"),
    Cut(r"(bmask|image|psforiginal)flags", UNFLAGGED, "flagged"),
    Cut(r"detectisprimary|.?isprimary", "{} != 0", "duplicates"),
    Cut(_CLASS, "not {} > 0.95", "stars"),
    Cut(_EXTENDED, "not {} < 0.5", "stars"),
    Cut(r"fitclass", "not 0 < {} < 3", "stars"),
]
OWN_FLAGS = Cut(r"(shape|object|psfreconvolved)?flags?", UNFLAGGED, "flagged")
"""After the words with which a shape's own name starts, as in `gauss_flags` beside `gauss_g1`."""
SEXTRACTOR_GALAXY_FLAGS = Cut(r"flags?", "not {} >= 4", "saturated, truncated or corrupt")
"""A galaxy that SExtractor has deblended, or that has a neighbour, is still of use."""
SEXTRACTOR = r"x(win)?image|classstar|magauto"
SAMPLE_CUTS = [
    *_ANY_TABLE,
    Cut(r"flagged|flagrow", UNFLAGGED, "flagged"),
    Cut(r"(is|has|flag)?rfi(flags?|flagged|mask)?", UNFLAGGED, "interference"),
    Cut(r"flagcal", UNFLAGGED, "calibration"),
    Cut(r"flagtrack", "{} != 0", "not tracking"),
]

# Images.

SCIENCE_PLANES = ("SCI", "IMAGE", "KAPPA")
MASK_PLANES: tuple[str, ...] = ("MSK", "MASK", "DQ", "BPM", "FLAG", "FLAGS")
MASK_PLANES += ("BADPIX", "QUALITY", "DQMASK", "PIXMASK")
LOOKUP_TABLES = ("WCSDVARR", "D2IMARR")
"""Of the distortion of HST's images."""
IDLE_PLANES = ("BKG", "BACK", "BACKGROUND", "SKY", "CON", "CTX", "SAMP", *LOOKUP_TABLES)
"""These are neither images of the sky nor needed to read one."""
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


class QualityBits(NamedTuple):
    """What the bits of one telescope's plane `DQ` mean, as sums."""

    bad: int
    saturated: int


QUALITY_BITS = {
    # DO_NOT_USE and NON_SCIENCE. The others inform, as of a jump that the pipeline has mended.
    "JWST": QualityBits(bad=1 + 512, saturated=0),
    "ROMAN": QualityBits(bad=1 + 512, saturated=0),
    # All but the hot and warm pixels that the dark has corrected, as AstroDrizzle takes them.
    "HST": QualityBits(bad=~(16 + 64), saturated=256 + 2048),
}
"""By `TELESCOP`. From the JWST pipeline's manual ("Data Quality Flags") and HST's handbooks."""
SATURATION_KEYWORDS = ("SATURATE", "SATLEVEL", "SATURATA", "SATURATB", "MAXLIN")
GAIN_KEYWORDS = ("GAIN", "EGAIN", "CCDGAIN", "GAINA")
