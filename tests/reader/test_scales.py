"""Levels, numbers and repeated tests."""

import pandas as pd
import pytest

from lcm_pymc import DataError, read_data

SCORE = {"score": ["negative", "trace", "1+", "2+"]}


def test_levels_keep_their_stated_order(read):
    data = read("id,score / 1,2+ / 2,Trace / 3,NA / 4,negative / 5,trace", "score", levels=SCORE)
    assert data.crosstab()["subjects"].to_dict() == {("2+",): 1, ("trace",): 2, ("negative",): 1}
    with pytest.raises(DataError, match=r"'3\+'.*not among the levels"):
        read("score / 3+ / trace", levels=SCORE)


def test_numbers_and_censored_values_survive_a_round_trip(read):
    data = read("od,pcr / 0.25,1 / <0.1,0 / >3,1 / ,0 / 0.25,1", ["od", "pcr"], continuous="od")
    frame = data.to_frame()
    assert (data.n_subjects, sorted(frame["count"])) == (5, [1, 1, 1, 2])
    assert {"<0.1", ">3.0"} < set(frame["od"])
    assert read_data(frame, data.tests, count="count", continuous="od").to_frame().equals(frame)
    with pytest.raises(DataError, match="not a number"):
        read("od / 0.2 / haemolysed", continuous="od")


def test_runs_are_the_same_wide_or_long():
    wide = pd.DataFrame(
        {"id": [1, 2, 3], "d1": [1, 0, 0], "d2": [0, 0, None], "d3": [1, None, None], "pcr": 1}
    )
    long = (
        wide.melt("id", var_name="test", value_name="res")
        .dropna()
        .replace(dict.fromkeys(["d1", "d2", "d3"], "smear"))
    )
    first = read_data(wide, ["smear", "pcr"], repeats={"smear": ["d1", "d2", "d3"]})
    second = read_data(long, subject="id", test_name="test", result="res", repeats=["smear"])
    assert (first.tests, first.n_subjects) == (second.tests, second.n_subjects) == (("smear", "pcr"), 3)
    assert first.crosstab().equals(second.crosstab())


def test_a_measurement_has_no_cut_off_too(read):
    with pytest.raises(DataError, match="no positive or negative"):
        read("od / 0.2 / 0.9", continuous="od", cutoffs={"od": ">0.4"})
