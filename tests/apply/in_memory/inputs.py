"""What the tests of data in memory share."""

import bench

KERNEL = bench.Kernel.of_width("gauss1d", 0.1)

QUICKLY = {"report": False, "workers": 1, "fields": 2}


def scores(found):
    return getattr(found, "run", found).jobs["score"]


def only(groups):
    (found,) = groups.values()
    return found


def kappa(source, **options):
    return bench.mass_map(source, **{"method": "ks"} | options).images["KAPPA_E"]
