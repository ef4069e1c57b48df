"""Draw the README's picture from the demo's result: python docs/images/overview.py demo"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import bayes_nsbr as nsbr
from bayes_nsbr import plots

result = nsbr.load(sys.argv[1])
figure, axes = plt.subplots(1, 3, figsize=(12, 2.8), layout="compressed")
plots.regions(result, ax=axes[0])
plots.boundary_probability(result, ax=axes[1])
plots.extremal_coefficient(result, "S108", ax=axes[2])
for text, row in zip(axes[0].texts, result.summary().itertuples(), strict=True):
    text.set_text(f"sill {row.sill:.1f}\nrange {row.range:.0f}")
titles = (
    "Where does dependence change?",
    "How sure are the boundaries?",
    "What is hit together with ★?",
)
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title, loc="left", weight="bold")
    ax.set_axis_off()
figure.supxlabel(
    "Simulated data from bayes-nsbr demo: 80 years of rain maxima at 240 stations. Ranges in km.",
    color="0.35",
    size=9,
)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130, bbox_inches="tight")
