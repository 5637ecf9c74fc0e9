"""The data sets hold the papers' counts, and are found wherever the package is."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import lcm_pymc as lcm
from lcm_pymc import datasets

# Subjects, and each test's positives: the margins of the printed tables.
MARGINS = {
    "strongyloides": (162, {"stool": 40, "serology": 125}),
    "malaria": (3317, {"rdt": 289, "microscopy": 191, "pcr": 226}),
    "dapsone": (277, {"elisa": 166, "haemagglutination": 153, "spot": 154}),
    "hybrid_capture": (105, {"hybrid_capture": 56}),
    "la_joya": (1318, {"elisa": 140, "ifa": 109}),
    "hui_walter": (1877, {"mantoux": 936, "tine": 947}),
    "pathologists": (118, {"A": 66, "B": 79, "C": 45, "D": 32, "E": 71, "F": 25, "G": 66}),
    "santa_clara_first": (3330 + 401 + 122, {"antibody": 50 + 2 + 103}),
    "santa_clara_second": (3330 + 3324 + 157, {"antibody": 50 + 16 + 130}),
    "pleuritis": (734, {"pcr": 143 + 18, "reference": 143 + 66}),
}


def test_every_file_is_catalogued():
    assert (
        datasets.names()
        == sorted([*MARGINS, "anaesthetists"])
        == sorted(x.stem for x in (ROOT / "datasets").glob("*.csv"))
    )


@pytest.mark.parametrize("name", MARGINS)
def test_counts_and_citation(name):
    data = datasets.load(name)
    frame = data.to_frame()
    positives = {test: (frame[test] * frame["count"]).sum() for test in data.tests}
    assert (data.n_subjects, positives) == MARGINS[name]
    assert not data.synthetic
    assert name in repr(data)
    assert "Source: " in repr(data)


def test_strata_covariates_and_gaps():
    assert datasets.load("malaria").crosstab().sum().tolist() == [495, 241, 1609, 972]
    schooling = datasets.load("dapsone").to_frame().groupby("schooling", observed=True)["count"].sum()
    assert list(schooling.items()) == [("none", 49), ("incomplete", 132), ("complete", 96)]
    assert datasets.load("la_joya").crosstab().loc[("-", "?"), "subjects"] == 944
    assert datasets.load("hybrid_capture").crosstab().xs("?", level="biopsy")["subjects"].tolist() == [3, 11]


def test_a_file_reads_as_a_users_would():
    read = lcm.read_data(datasets.path("hui_walter"), ["mantoux", "tine"], stratum="stratum", count="count")
    assert read.crosstab().equals(datasets.load("hui_walter").crosstab())


@pytest.mark.parametrize("function", [datasets.load, datasets.path])
def test_unknown_name(function):
    with pytest.raises(lcm.DataError, match="Did you mean 'malaria'"):
        function("malarai")


@pytest.mark.parametrize("layout", ["installed", "checkout", "foreign"])
def test_folders_are_found_only_where_they_are_ours(tmp_path, layout):
    skip = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "lcm_pymc", tmp_path / "lcm_pymc", ignore=skip)
    home = package if layout == "installed" else tmp_path
    for folder in ("models", "datasets"):
        shutil.copytree(ROOT / folder, home / folder, ignore=skip, dirs_exist_ok=True)
    if layout == "installed":
        (tmp_path / "models").mkdir()
        (tmp_path / "models" / "joseph1995.py").write_text("raise SystemExit('a stranger')")
    else:
        project = "lcm-pymc" if layout == "checkout" else "another"
        (tmp_path / "pyproject.toml").write_text(f'[project]\nname = "{project}"\n')
    code = (
        "import lcm_pymc.models.joseph1995 as paper, lcm_pymc.datasets as datasets\n"
        "print(paper.__file__, datasets.path('malaria'), sep='\\n')"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    if layout == "foreign":
        assert "ModuleNotFoundError" in done.stderr
    else:
        found = [Path(line).resolve() for line in done.stdout.splitlines()]
        assert found == [
            home.resolve() / "models/joseph1995/__init__.py",
            home.resolve() / "datasets/malaria.csv",
        ]
