"""What would exhaust memory is refused before any is spent."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import row

import lcm_pymc as lcm

AGES = pd.DataFrame({"age": np.linspace(1, 80, 300)})
CAPPED = (
    "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)); from lcm_pymc._cli "
    "import main"
)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: lcm.RandomEffect(nodes=10**8),
        lambda model: lcm.Regression("bs(age, df=1000000)"),
        lambda model: lcm.Regression("cr(age, 1000 * 1000)"),
        lambda model: lcm.Regression("poly(age, degree=5000)"),
        lambda model: lcm.fit(model, draws=10**7, chains=100),
        lambda model: lcm.fit(model, draws=10**20, sampler="gibbs"),
        lambda model: lcm.mle(model, bootstrap=10**12),
        lambda model: lcm.study(
            lcm.Scenario(model, {"prevalence": 0.5, "sensitivity": 0.9, "specificity": 0.9}),
            options={"draws": 10**7, "chains": 100},
        ),
    ],
)
def test_the_library_refuses(ask, three_tests):
    with pytest.raises(lcm.ModelError, match="at most"):
        ask(lcm.latent_class_model(three_tests))


def test_interactions_count_towards_the_limit():
    design = lcm.study_design(["a"], AGES.assign(x=AGES["age"] ** 2, y=AGES["age"] ** 3))
    with pytest.raises(lcm.ModelError, match="coefficients, and the limit"):
        lcm.latent_class_model(design, prevalence=lcm.Regression("bs(age, df=90):bs(x, df=90):bs(y, df=90)"))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_the_command_refuses_under_a_cap_on_memory():
    flags = ["--tests", "mantoux,tine", "--count", "count", "--draws", "10000000", "--chains", "100"]
    script = f"{CAPPED}; sys.exit(main(sys.argv[1:]))"
    command = [sys.executable, "-c", script, "fit", str(lcm.datasets.path("hui_walter")), *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "the limit is 8 GB" in done.stderr) == (2, True)


def test_a_natural_spline_beside_an_intercept_is_the_same_curve_as_one_without():
    rng = np.random.default_rng(1)
    frame = AGES.assign(a=(rng.random(300) < 0.5 + 0.3 * np.sin(AGES["age"] / 12)).astype(int))
    data = lcm.read_data(frame, ["a"], covariates="age")
    results = [
        lcm.mle(
            lcm.latent_class_model(data, prevalence=lcm.Regression(x), sensitivity=1, specificity=1),
            random_seed=1,
        )
        for x in ("cr(age, df=3)", "0 + cr(age, df=4)")
    ]
    assert results[0].checks["identifiability"].passed
    first, second = (row(x.summary(at={"age": 33}), "prevalence")["estimate"] for x in results)
    assert first == pytest.approx(second, abs=1e-4)
