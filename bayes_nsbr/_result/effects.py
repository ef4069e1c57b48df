"""The margins' trend and covariates, in sentences and in a table of sites."""

import numpy as np

from bayes_nsbr._margins.effects import Effect
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._result.text import TIE, interval, percent, printable
from bayes_nsbr._types import Floats


def effect_lines(margins: Margins) -> list[str]:
    """A sentence for each slope, and one on which climate the levels are for."""
    if not margins._effects:
        return []
    return [
        *(_effect_line(margins, effect) for effect in margins._effects),
        f"Levels and risks are for {printable(margins._climate_words)}, unless time= or --time "
        "names another climate.",
    ]


def _effect_line(margins: Margins, effect: Effect) -> str:
    what = "location"
    size = interval(*effect.mean).replace(" ", TIE)
    if effect.of_scale:
        what = "scale"
        size = interval(*100 * np.expm1(effect.mean)).replace(" ", TIE) + " percent"
    elif units := margins._units:
        size += f" {printable(units['units'])}"
    return (
        f"The margins' {what} changes by {size} {printable(effect.per)}, on average over the "
        f"sites. It clearly rises at {percent(effect.rising.mean())} of them, and clearly falls at "
        f"{percent(effect.falling.mean())}."
    )


def effect_columns(margins: Margins) -> dict[str, Floats]:
    """Each site's slopes, named as in `Margins.parameters`, with their 95% bounds."""
    return {
        effect.name + suffix: values
        for effect in margins._effects
        for suffix, values in zip(BOUNDS, effect.at_sites, strict=True)
    }
