"""What the terms in a summary mean, so that it can be read without the manual."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

#: From the name of a fact, a column or a test to a sentence on it, which opens with that name.
_MEANINGS = {
    "selection": "selection is the rule that chose how much to regularise.",
    "alpha": "alpha is the strength of the penalty: the larger, the more it shrinks.",
    "n_instrument_components": "n_instrument_components counts the components of Z in use.",
    "shapes found": "shapes found describes the kernel, with each shape's share of the fit.",
    "directions kept": (
        "directions kept counts the shapes of change in X whose effects the data decide. One that "
        "is shrunk counts in part. The others are too weakly moved to be estimated."
    ),
    "X acts": "X acts says how X at one point of its grid can move y at another.",
    "bends": (
        "bends are departures from a straight line. They enter the estimate if they gain at least "
        "1 in log likelihood, a measure of fit. Otherwise they only widen the bands."
    ),
    "the shrinkage of the linear kernel": (
        "the shrinkage of the linear kernel is the pull towards one slope that all points share, "
        "which may bias the estimate."
    ),
    "n_instruments": (
        "n_instruments counts the combinations of Z's columns in use. A long curve gives only its "
        "leading principal components, up to 8, since more would pull the estimate towards least "
        "squares. A modifier adds its products with some of them."
    ),
    "effective instruments": (
        "effective instruments is the number of freely fitted instruments that would use as much "
        "of the sample as the penalised first stage does."
    ),
    "largest root": "largest root is below 1 if the effect of a shock dies out.",
    "portmanteau p-value": "portmanteau p-value is small if the model needs more lags.",
    "effective_f": (
        "effective_f is the first-stage F under these errors. Noise gives 1 to 2, and below 10 the "
        "instruments count as weak."
    ),
    "partial_r2": "partial_r2 is the share of the regressor's variance that Z explains.",
    "kept": "kept is the share of that direction that the estimate keeps.",
    "conventional_f": "conventional_f is the F of an unpenalised first stage.",
    "classical_f": "classical_f assumes equal variances. The lower of the two Fs decides.",
    "edf": "edf counts the parameters that a curve uses: 1 is a constant.",
    "prior_share": (
        "prior_share is the part of the variance that stands for the bias which the prior expects. "
        "Near 1, the prior decides the interval."
    ),
    "gap": "gap is the most by which the shock that Z produces differs from a rise of 1.",
    "max_effect": (
        "max_effect: the sign holds for a rise of exactly 1 too, unless some change of X within ±1 "
        "moves the outcome by more than this."
    ),
    "direct_effect": (
        "direct_effect: the sign is lost if Z acts on the outcome directly, with a standard "
        "deviation above this."
    ),
    "null": "null is the hypothesis that is tested. A small p_value speaks against it.",
}
_RESIDUAL = "residual[x] belongs to the first-stage residual: it is 0 if x is exogenous."


def explain(sections: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Return, for each heading of `sections`, sentences on the terms that it is first to use."""
    explained: set[str] = set()
    explanations = {}
    for heading, content in sections.items():
        # Iterating gives a table's columns, and a dict's facts.
        sentences = [_MEANINGS[term] for term in content if term in _MEANINGS]
        rows = content.index if isinstance(content, pd.DataFrame) else []
        if any(str(row).startswith("residual[") for row in rows):
            sentences.append(_RESIDUAL)
        new_sentences = tuple(sentence for sentence in sentences if sentence not in explained)
        explained.update(new_sentences)
        if new_sentences:
            explanations[heading] = new_sentences
    return explanations
