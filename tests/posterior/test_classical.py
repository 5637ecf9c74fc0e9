"""Accuracy against a reference, held to Table 8 of Gonçalves et al. (2012), PLoS ONE 7(7): e40633."""

import warnings

import numpy as np
import pandas as pd
import pytest

from lcm_pymc import DataError, LatentClassWarning, ModelError, read_data, reference_accuracy

METHODS = ["wald", "clopper-pearson", "wilson", "agresti-coull", "jeffreys"]
TABLE_1 = pd.DataFrame(
    [
        [1, 20, 1, 24, 28, 1, 1, 1, 419],
        [2, 22, 1, 2, 4, 1, 0, 1, 210],
        [3, 40, 0, 9, 19, 1, 3, 2, 1535],
        [4, 98, 0, 2, 19, 1, 1, 1, 850],
    ],
    columns=["group", "+++", "++-", "+-+", "+--", "-++", "-+-", "--+", "---"],
)
TABLE_8 = """
sensitivity 1 21 23 91.3 79.8 100.0 72.0 98.9 73.2 97.6 72.0 98.8 74.9 98.1
sensitivity 2 23 24 95.8 87.8 100.0 78.9 99.9 79.8 99.3 78.1 100.0 82.1 99.5
sensitivity 3 40 44 90.9 82.4 99.4 78.3 97.5 78.8 96.4 78.3 97.0 79.8 96.9
sensitivity 4 98 100 98.0 95.3 100.0 93.0 99.8 93.0 99.4 92.6 99.9 93.7 99.6
sensitivity all 182 191 95.3 92.3 98.3 91.2 97.8 91.3 97.5 91.2 97.6 91.6 97.6
specificity 1 420 472 89.0 86.2 91.8 85.8 91.7 85.8 91.5 85.8 91.5 85.9 91.6
specificity 2 211 217 97.2 95.1 99.4 94.1 99.0 94.1 98.7 94.0 98.9 94.4 98.8
specificity 3 1537 1565 98.2 97.6 98.9 97.4 98.8 97.4 98.8 97.4 98.8 97.5 98.8
specificity 4 851 872 97.6 96.6 98.6 96.3 98.5 96.3 98.4 96.3 98.4 96.4 98.5
specificity all 3019 3126 96.6 95.9 97.2 95.9 97.2 95.9 97.2 95.9 97.2 95.9 97.2
"""


@pytest.fixture(scope="module")
def malaria():
    return read_data(TABLE_1, ["rdt", "microscopy", "pcr"], stratum="group")


def overall(result):
    rows = result[result["stratum"].isna() & (result["method"] == "wilson")]
    return {row.parameter: (row.successes, row.trials, row.left_out) for row in rows.itertuples()}


@pytest.mark.parametrize("line", TABLE_8.strip().splitlines())
def test_table_8_to_the_printed_digit(malaria, line):
    parameter, stratum, successes, trials, estimate, *ends = line.split()
    result = reference_accuracy(malaria, "microscopy", tests="rdt").fillna({"stratum": "all"})
    rows = result[(result["parameter"] == parameter) & (result["stratum"] == stratum)]
    assert rows["method"].tolist() == METHODS
    assert set(zip(rows["successes"], rows["trials"])) == {(int(successes), int(trials))}
    assert {f"{100 * value:.1f}" for value in rows["estimate"]} == {estimate}
    assert [f"{100 * value:.1f}" for value in rows[["lower", "upper"]].to_numpy().ravel()] == ends


@pytest.mark.parametrize(
    ("rule", "sensitivity", "ppv"),
    [("any", (219, 233), (219, 289)), (1, (219, 233), (219, 289)), ("all", (180, 184), (180, 289))],
)
def test_composite_references(malaria, rule, sensitivity, ppv):
    with warnings.catch_warnings():
        warnings.simplefilter("error", LatentClassWarning)
        found = overall(reference_accuracy(malaria, ["microscopy", "pcr"], rule=rule))
    assert (found["sensitivity"], found["ppv"]) == ((*sensitivity, 0), (*ppv, 0))


def test_a_missing_member_matters_only_when_it_could_decide():
    frame = pd.DataFrame(
        {"A": [1, 1, 0, None], "B": [1, 0, 0, 1], "C": [None, None, 0, 1], "n": [1, 2, 4, 8]}
    )
    data = read_data(frame, count="n")
    with pytest.warns(LatentClassWarning, match="2 of 15 subjects.*verification bias"):
        assert overall(reference_accuracy(data, ["B", "C"]))["npv"] == (4, 4, 10)
    assert overall(reference_accuracy(data, ["B", "C"], rule="all"))["specificity"] == (4, 6, 9)


def test_the_truth_column_with_no_healthy_subject():
    data = read_data(pd.DataFrame({"A": [1, 1, 0], "gold": [1, 1, None]}), "A", truth="gold")
    result = reference_accuracy(data, "gold", prob=0.9).set_index(["parameter", "method"])
    exact = result.loc[("sensitivity", "clopper-pearson")]
    assert (exact["lower"], exact["upper"]) == pytest.approx((0.05**0.5, 1))
    assert np.isnan(result.loc["specificity", ["estimate", "lower", "upper"]].to_numpy()).all()


def test_a_test_inside_its_reference_is_flagged(malaria):
    with pytest.warns(LatentClassWarning, match="incorporation bias"):
        reference_accuracy(malaria, ["rdt", "pcr"], tests="rdt")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reference": "microscope"}, DataError, "Did you mean 'microscopy'"),
        ({"reference": ["rdt", "microscopy", "pcr"]}, ModelError, "none is left"),
        ({"reference": ["rdt", "pcr"], "rule": 3}, ModelError, "from 1 to 2"),
        ({"reference": "pcr", "rule": "most"}, ModelError, "rule must be"),
        ({"reference": "pcr", "prob": 95}, ModelError, "between 0 and 1"),
    ],
)
def test_faulty_requests(malaria, options, error, message):
    with pytest.raises(error, match=message):
        reference_accuracy(malaria, **options)
