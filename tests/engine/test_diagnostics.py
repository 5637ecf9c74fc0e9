"""Our one-pass summaries equal ArviZ's and NumPy's."""

import subprocess
import sys

import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from lcm_pymc._base.arviz import LEGACY
from lcm_pymc._base.work import Work
from lcm_pymc._engine.diagnostics import diagnose
from lcm_pymc._posterior.summary import describe


def series(chains, length):
    rng = np.random.default_rng(length)
    noise = rng.normal(size=(chains, length))
    columns = [lfilter([1], [1, -rho], noise) for rho in (0, -0.6, 0.5, 0.99)]
    columns += [noise + np.arange(chains)[:, None], noise * np.arange(1, chains + 1)[:, None]]
    return np.dstack(
        [
            *columns,
            noise.round(),
            noise > 0.3,
            np.exp(9 * noise),
            np.maximum(noise, 0),
            1 - 1e-9 * noise**2,
            1e60 * noise,
        ]
    )


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 301), (3, 12), (1, 400), (2, 50_002)])
def test_diagnostics_are_arvizs(chains, length):
    draws = series(chains, length)
    for found, x in zip(diagnose(draws, Work(2)), draws.transpose(2, 0, 1), strict=True):
        r_hat = az.rhat(x if chains > 1 else x.reshape(2, -1))
        expected = az.ess(x, method="bulk"), az.ess(x, method="tail", prob=(0.05, 0.95)), r_hat
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_what_cannot_be_diagnosed():
    draws = series(2, 100)[..., :4]
    draws[..., 0], draws[0, 3, 1], draws[1, 5, 2] = 0.3, np.nan, np.inf
    assert np.isnan(diagnose(draws)).all(axis=1).tolist() == [True, True, True, False]
    assert np.isnan(diagnose(draws[:, :3])).all()


def test_descriptions():
    draws = series(1, 2777)[0]
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.5, 0.1, 0.9], axis=0)]
    np.testing.assert_allclose(describe(draws, "eti", 0.8).T, expected, rtol=1e-12, atol=np.finfo(float).eps)
    shortest = [az.hdi(x, **{"hdi_prob" if LEGACY else "prob": 0.8}) for x in draws.T]
    np.testing.assert_array_equal(describe(draws, "hdi", 0.8)[["lower", "upper"]], shortest)
    draws[5, 0] = np.nan
    assert describe(draws, "eti", 0.8).iloc[0].isna().all()


@pytest.mark.skipif(LEGACY, reason="PyMC 5 imports ArviZ itself")
def test_a_fit_does_not_import_arviz_and_leaves_it_usable():
    code = """if True:
        import sys, lcm_pymc as lcm
        lcm.fit(lcm.latent_class_model(lcm.datasets.load("hui_walter")), progressbar=False).summary()
        assert "arviz" not in sys.modules
        import nutpie
        assert sys.modules["nutpie.sample"].arviz.ess is __import__("arviz").ess
    """
    subprocess.run([sys.executable, "-c", code], check=True)
