"""Text labels that give an order are followed, and others stay as they were given."""

import calendar

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from funcivlearn._core.input.numbering import text_ranks

COUNTED = [
    "h{}", "hour_{}", "{}h", "x{}y", "Hour {}", "hour-{}", "h.{}", "h{:02}", "y2020_{}", "co2_h{}",
]  # fmt: skip
ORDERED = [
    *([spelling.format(j) for j in range(1, 13)] for spelling in COUNTED),
    ["q0.05", "q0.1", "q0.25", "q0.5", "q0.975"],
    ["q0_05", "q0_1", "q0_25", "q0_5"],
    ["p1", "p5", "p10", "p99", "p99.9"],
    ["5%", "10%", "50%"],
    ["1st", "2nd", "3rd", "10th"],
    ["y3m", "y6m", "y1y", "y18m", "y2y", "y10y"],
    ["1 Mo", "6 Mo", "1 Yr", "30 Yr"],
    ["30s", "5m", "30m", "1h", "1d"],
    ["12am", "1am", "10am", "12pm", "2pm"],
    ["m03", "m24", "m120"],
    ["t-10", "t-2", "t-1", "t0", "t+1", "t+10"],
    ["<5", "5-9", "10-14", "85+"],
    ["(-5, 0]", "(0, 5]", "(5, 10]", "(10, 20]"],
    list(calendar.month_abbr[1:]),
    list(calendar.day_name),
]


@pytest.mark.parametrize("labels", ORDERED, ids=lambda labels: labels[1])
def test_labels_give_their_order_however_they_are_arranged(labels):
    shuffled = np.random.default_rng(0).permutation(labels).tolist()
    for given in (labels, sorted(labels), labels[::-1], shuffled):
        assert_array_equal(text_ranks(given), [labels.index(label) for label in given])


@pytest.mark.parametrize(
    "labels",
    [
        ["wage", "age", "x10", "x2"],
        ["q05", "q1", "q25", "q5"],
        ["q.1", "q.25", "q.5"],
        ["m1_25", "m1_5", "m1_75"],
        ["11/2020", "12/2020", "1/2021"],
        ["30 Jan", "31 Jan", "1 Feb"],
        ["h1_d1", "h2_d1", "h1_d2", "h2_d2"],
        ["Nov", "Dec", "Jan", "Feb"],
    ],
    ids=lambda labels: labels[1],
)
def test_an_order_that_the_digits_cannot_improve_is_kept(labels):
    assert_array_equal(text_ranks(labels), range(len(labels)))


def test_several_numbers_sorted_as_text():
    labels = [f"d{day}_h{hour}" for day in (1, 2, 10) for hour in (1, 2, 10)]
    assert_array_equal(text_ranks(sorted(labels)), [labels.index(x) for x in sorted(labels)])
