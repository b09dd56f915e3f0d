"""Whose the peers are."""

CYGRID = {
    "authors": "Benjamin Winkel, Lars Flöer and Daniel Lenz",
    "paper": "Winkel, Lenz & Flöer (2016), A&A 591, A12",
    "url": "https://github.com/bwinkel/cygrid",
    "licence": "GPL-3.0",
}
DUCC = {
    "authors": "Martin Reinecke",
    "url": "https://gitlab.mpcdf.mpg.de/mtr/ducc",
    "licence": "GPL-2.0-or-later",
}
SCIPY = {
    "authors": "The SciPy developers",
    "paper": "Virtanen et al. (2020), Nature Methods 17, 261",
    "url": "https://scipy.org",
    "licence": "BSD-3-Clause",
}
PYKRIGE = {
    "authors": "Benjamin S. Murphy and Sebastian Müller",
    "url": "https://github.com/GeoStat-Framework/PyKrige",
    "licence": "BSD-3-Clause",
}
TREEGP = {
    "authors": "Pierre-François Léget",
    "paper": "Léget et al. (2021), A&A 650, A81",
    "url": "https://github.com/PFLeget/treegp",
    "licence": "BSD",
}
SCIKIT_LEARN = {
    "authors": "The scikit-learn developers",
    "paper": "Pedregosa et al. (2011), JMLR 12, 2825",
    "url": "https://scikit-learn.org",
    "licence": "BSD-3-Clause",
}
GPBOOST = {
    "authors": "Fabio Sigrist",
    "paper": "Sigrist (2022), JMLR 23, 232",
    "url": "https://github.com/fabsig/GPBoost",
    "licence": "Apache-2.0",
}
PIFF = {
    "authors": "Mike Jarvis and others",
    "paper": "Jarvis et al. (2021), MNRAS 501, 1282",
    "url": "https://github.com/rmjarvis/Piff",
    "licence": "BSD",
}
PSFEX = {
    "authors": "Emmanuel Bertin",
    "paper": "Bertin (2011), ASP Conf. Ser. 442, 435",
    "url": "https://github.com/astromatic/psfex",
    "licence": "GPL-3.0-or-later",
}
PHOTUTILS = {
    "authors": "Larry Bradley and others",
    "paper": "Anderson & King (2000), PASP 112, 1360",
    "url": "https://github.com/astropy/photutils",
    "licence": "BSD-3-Clause",
}
LENSPACK = {
    "authors": "Austin Peel",
    "url": "https://github.com/austinpeel/lenspack",
    "licence": "MIT",
}
