"""The registry, and how a reproduction is shown."""

import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

import lcm_pymc as lcm
from lcm_pymc.models import reproduce, zoo

MODELS = ROOT / "models"


def test_zoo_lists_every_paper_and_published_table():
    table = zoo()
    assert list(table) == ["name", "description", "citation"]
    assert sorted(table["name"]) == sorted(
        f"{path.parents[1].name}.{path.stem}" for path in MODELS.glob("*/published/*.csv")
    )
    assert {name.partition(".")[0] for name in table["name"]} == {
        x.parent.name for x in MODELS.glob("*/__init__.py")
    }


def test_listing_does_not_import_pymc():
    code = (
        "import sys, lcm_pymc; lcm_pymc.models.zoo(); print({'pymc', 'pytensor', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_papers_are_attributes():
    assert lcm.models.joseph1995.__name__ == "lcm_pymc.models.joseph1995"
    assert not hasattr(lcm.models, "joseph")


@pytest.mark.parametrize(
    ("name", "nearest"), [("joseph1995.two_test", "joseph1995.two_tests"), ("joseph95", "joseph1995")]
)
def test_unknown_name(name, nearest):
    with pytest.raises(lcm.ModelError, match=f"Did you mean '{nearest}'"):
        reproduce(name)


def test_a_paper_runs_all_its_entries(monkeypatch):
    from lcm_pymc._zoo.runner import Runner

    fit = Runner.fit
    monkeypatch.setattr(Runner, "fit", lambda run, model, draws=0: fit(run, model, 200))
    result = reproduce("achcar2005")
    names = [name for name in zoo()["name"] if name.startswith("achcar2005.")]
    assert result.table["name"].unique().tolist() == names
    assert any(note.startswith("achcar2005.dapsone_by_schooling: The paper omits") for note in result.notes)
    for shown in (repr(result), result._repr_html_()):
        assert all(f"{name}: " in shown for name in names)
        assert "0.969 +/- 0.0432 (0.849, 0.998)" in shown
        assert "nan" not in shown.lower()


def test_ours_follows_the_seed_and_published_does_not():
    first, again, other = (reproduce("joseph1995.known_accuracy", random_seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.table, again.table)
    assert first.table["ours"][0] != other.table["ours"][0]
    assert "(0.78, 0.99)" in repr(first)
    assert "(0.78, 0.99)" in repr(other)
