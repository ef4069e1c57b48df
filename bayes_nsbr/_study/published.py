"""Tables 1 and 2 of Shao, Hazra, Richards and Huser, each over 100 data sets."""

import math

_COLUMNS = [("aligned", "S", "none")] + [
    (base, model, penalty)
    for model in "BM"
    for base in ("aligned", "kmeans")
    for penalty in ("l1", "l2")
]
# Case C1 on the square truth. The first four rows are differences from the best model.
_ROWS = {
    "validation_pl": (-120749, -300, -363, -3927, -7287, 0, -16, -4156, -7443),
    "holdout_ppl": (math.nan, -1317, -1076, -12222, -14960, -55, 0, -9832, -12993),
    "clic": (7605397, 655182, 378508, 1293988, 1555086, 10109, 0, 1038650, 1240018),
    "cbic": (7521439, 1499224, 852815, 1678787, 1981966, 24031, 0, 1046065, 1256174),
    "rmse_sill": (2.92, 0.82, 0.83, 1.17, 1.17, 0.53, 0.58, 1.09, 1.1),
    "rmse_range": (0.04, 0.15, 0.15, 0.14, 0.14, 0.05, 0.06, 0.11, 0.1),
}
# By (base, model, penalty, measure).
TABLE_1 = {
    (*column, measure): value
    for measure, values in _ROWS.items()
    for column, value in zip(_COLUMNS, values, strict=True)
}

# The Rand index of Model B, and of Model M with L1 and with L2.
_RAND = {
    ("square", "C1", "aligned"): (0.7598, 0.9880, 0.9879),
    ("square", "C2", "aligned"): (0.7598, 0.9835, 0.9786),
    ("square", "C1", "kmeans"): (0.7588, 0.8610, 0.8607),
    ("square", "C2", "kmeans"): (0.7588, 0.8415, 0.8441),
    ("triangular", "C1", "kmeans"): (0.7581, 0.8031, 0.8051),
    ("triangular", "C2", "kmeans"): (0.7581, 0.7706, 0.7748),
}
# By (truth, case, base, model, penalty).
TABLE_2 = {
    (*design, *model): value
    for design, (base, l1, l2) in _RAND.items()
    for model, value in {
        ("B", "l1"): base,
        ("B", "l2"): base,
        ("M", "l1"): l1,
        ("M", "l2"): l2,
    }.items()
}
