"""Draws from PyMC's own samplers."""

import numpy as np
import pymc as pm
import pytest
from support import Z, table_of

import lcm_pymc as lcm


@pytest.fixture(scope="module")
def model(three_tests):
    return lcm.latent_class_model(three_tests)


@pytest.fixture(scope="module")
def sampled(model):
    return pm.sample(300, tune=300, chains=2, cores=1, model=model, random_seed=1, progressbar=False)


def test_nuts_draws_get_every_output(model, sampled, three_tests_fit, tmp_path):
    fit = lcm.from_pymc(sampled, model, random_seed=1)
    theirs, ours = fit.summary(), three_tests_fit.summary()
    error = ours["sd"] * np.sqrt(1 / theirs["ess_bulk"] + 1 / ours["ess_bulk"])
    assert (abs(theirs["mean"] - ours["mean"]) < Z * error).all()
    assert lcm.compare({"theirs": fit, "ours": three_tests_fit})["elpd_loo"].notna().all()
    fit.save(tmp_path / "fit.nc")
    lcm.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sampled outside lcm-pymc" in page
    assert "No-U-Turn" not in page
    assert fit.to_arviz().sample_stats["energy"].shape == (2, 300)


def test_mirrored_particles_are_relabelled(model, three_tests_fit):
    particles = pm.sample_smc(500, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
    assert 0.05 < (particles.posterior["sensitivity"] < 0.5).mean() < 0.95
    found = lcm.from_pymc(particles, model, random_seed=1).summary()
    ours = three_tests_fit.summary()
    assert (abs(found["mean"] - ours["mean"]) < Z * ours["sd"] / np.sqrt(found["ess_bulk"])).all()


def test_a_thinned_posterior_keeps_its_own_statistics(model, sampled):
    fit = lcm.from_pymc(sampled.isel(draw=slice(100, None, 2)), model, checks=False)
    np.testing.assert_array_equal(fit.idata.sample_stats["energy"], sampled.sample_stats["energy"][:, 100::2])


def test_draws_of_something_else_are_refused(three_tests, model, sampled):
    other_data = table_of("abc", {"north": [9] * 8, "south": [7] * 8})
    others = {
        "the observed results differ": lcm.latent_class_model(other_data),
        "its density differs": lcm.latent_class_model(three_tests, sensitivity=lcm.Beta(30, 3)),
        "holds other parameters": lcm.latent_class_model(three_tests, sensitivity={"a": 0.9}),
        "lacks the model's free variables": lcm.latent_class_model(
            three_tests, prevalence=lcm.Hierarchical()
        ),
    }
    for cause, other in others.items():
        with pytest.raises(lcm.ModelError, match=cause):
            lcm.from_pymc(sampled, other)
    with pytest.raises(lcm.ModelError, match="The draws come first"):
        lcm.from_pymc(model, sampled)
    with pytest.raises(lcm.ModelError, match="needs an ArviZ object with a posterior"):
        lcm.from_pymc({}, model)
