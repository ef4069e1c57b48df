import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayes_nsbr as nsbr
from bayes_nsbr import plots


def test_the_plot_shows_the_table_and_marks_the_threshold():
    rng = np.random.default_rng(0)
    time = pd.date_range("2001", "2015-12-31")
    coords = {"time": time, "x": ("site", rng.random(6)), "y": ("site", rng.random(6))}
    series = xr.DataArray(rng.exponential(size=(len(time), 6)), coords, ("time", "site"))
    margins = nsbr.fit_margins(series.assign_attrs(units="mm"), threshold=0.96, seed=1)
    figure = Figure()
    assert plots.threshold_stability(margins, 50, ax=figure.subplots(1, 2)) is figure
    table = margins.stability(50)
    for ax, name in zip(figure.axes, ("shape", "level"), strict=True):
        curve, mark = ax.lines
        np.testing.assert_allclose(curve.get_ydata(), table[name])
        assert mark.get_xdata()[0] == pytest.approx(4) and ax.xaxis_inverted()
    assert figure.axes[1].get_ylabel() == "level (mm)"
    with pytest.raises(nsbr.InputError, match="have no threshold"):
        plots.threshold_stability(nsbr.fit_margins(margins.maxima, "rank"))
    with pytest.raises(nsbr.InputError, match="not a DataArray"):
        plots.threshold_stability(series)
