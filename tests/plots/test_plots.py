"""The figures hold the right numbers, keep labels as text, and leave Matplotlib as they found it."""

import io
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Z, fit_at, quick_fit

import lcm_pymc as lcm
from lcm_pymc import plots
from lcm_pymc._model.problem import Problem
from lcm_pymc._spec.structure import Specification
from lcm_pymc.plots._words import estimate

HOSTILE = ["<b>x</b>", "$a_$", "_x"]
OF_A_FIT = [
    name
    for name in plots.__all__
    if name not in ("covariance_sweep", "densities", "roc", "paired_forest", "summary_roc")
]


def study(tests=("a", "b", "c"), strata=("north", "south"), n=600, missing=0.0, synthetic=False):
    rng = np.random.default_rng(1)
    place = np.arange(n) % max(len(strata), 1)
    diseased = rng.random(n) < np.linspace(0.2, 0.7, max(len(strata), 1))[place]
    frame = pd.DataFrame({test: 1.0 * (rng.random(n) < np.where(diseased, 0.85, 0.06)) for test in tests})
    frame.loc[rng.random(n) < missing, tests[-1]] = np.nan
    frame["site"] = np.array(strata or [""])[place]
    return lcm.read_data(frame, tests=list(tests), stratum="site" if strata else None, synthetic=synthetic)


def fitted(data, sampler="nuts", chains=2, **rates):
    options = {"draws": 200, "tune": 200, "random_seed": 1, "progressbar": False, "checks": False}
    return lcm.fit(Problem(Specification(**rates), data), sampler=sampler, chains=chains, **options)


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(mpl.text.Text))


def rows(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


@pytest.fixture(scope="module")
def fit():
    return fitted(study(), sensitivity={"a": lcm.Beta(20, 4)}, specificity={"c": 1.0})


@pytest.fixture(scope="module")
def hostile():
    return fitted(study(HOSTILE, ["=1+1", "$b^$"], missing=0.1, synthetic=True))


@pytest.fixture(scope="module")
def herds():
    return fitted(study(strata=[f"herd {i}" for i in range(70)], n=1400), "gibbs")


def test_forest_draws_the_summary(fit):
    summary = fit.summary(prob=0.8)
    for axes, name in zip(plots.forest(fit, prob=0.8).axes, ["sensitivity", "specificity", "prevalence"]):
        own = summary[summary["parameter"] == name]
        assert rows(axes) == list(own["stratum" if name == "prevalence" else "test"])
        assert axes.lines[0].get_xdata() == pytest.approx(own["median"].to_numpy())
        ends = np.array(axes.collections[0].get_segments())[..., 0]
        assert ends == pytest.approx(own[["lower", "upper"]].to_numpy())
        assert axes.get_xlim()[0] <= ends.min() <= ends.max() <= axes.get_xlim()[1]
        assert axes.texts[0].get_text().startswith(f"{own['median'].iloc[0]:.3f} (")


def test_forest_overlays_fits_with_different_rows(fit):
    other = fitted(fit.data, sensitivity={"a": lcm.PerStratum()})
    figure = plots.forest({"_shared": fit, "$a_$": other}, parameters="sensitivity")
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_shared", "$a_$"]
    assert rows(figure.axes[0]) == ["a", "a, north", "a, south", "b", "c"]
    first, second = (line.get_xdata() for line in figure.axes[0].lines)
    assert np.isnan(first).tolist() == [False, True, True, False, False]
    assert second[2] == pytest.approx(np.median(other.draws("sensitivity", test="a", stratum="south")))


def test_dense_forest_draws_every_stratum_and_names_the_right_ones(herds):
    figure = plots.forest(herds, parameters="prevalence")
    axes = figure.axes[0]
    medians = axes.lines[0].get_xdata()
    assert len(medians) == 70
    assert "all 70 rows are drawn" in words(figure)
    for row, name in zip(axes.get_yticks(), rows(axes)):
        assert medians[int(row)] == pytest.approx(np.median(herds.draws("prevalence", stratum=name)))


@pytest.mark.parametrize(
    ("values", "probability", "text"),
    [
        ((0.9612, 0.9, 0.99996), True, "0.961 (0.900 to >0.999)"),
        ((0.01, 0.00002, 0.05), True, "0.010 (<0.001 to 0.050)"),
        ((0.00012, 0.00005, 0.00031), True, "0.00012 (0.00005 to 0.00031)"),
        ((-0.0001, -0.5, 0.5), False, "0.000 (−0.500 to 0.500)"),
        ((12.34, 0.0123, 2e7), False, "12.3 (0.0123 to 2e+07)"),
        ((1.0, 1.0, 1.0), True, "1 (fixed)"),
    ],
)
def test_rounding_does_not_mislead(values, probability, text):
    assert estimate(*values, probability=probability) == text


def test_prior_and_posterior_are_densities(fit):
    (axes,) = plots.prior_posterior(fit, parameters="sensitivity[a]").axes
    x, density = axes.lines[0].get_data()
    assert density == pytest.approx(stats.beta(20, 4).pdf(x), abs=0.01)
    heights, edges, _ = axes.patches[0].get_data()
    mass = heights * np.diff(edges)
    assert mass.sum() == pytest.approx(1, abs=0.01)
    centre = np.average((edges[1:] + edges[:-1]) / 2, weights=mass)
    assert centre == pytest.approx(fit.draws("sensitivity", test="a").mean(), abs=0.002)


def test_predictive_values_follow_bayes_rule(fit):
    axes = plots.predictive_values(fit, prob=0.9).axes[1]
    se, sp = (fit.draws(name, test="b")[:, None] for name in ("sensitivity", "specificity"))
    p = axes.lines[0].get_xdata()
    ppv, npv = p * se / (p * se + (1 - p) * (1 - sp)), (1 - p) * sp / ((1 - p) * sp + p * (1 - se))
    for line, band, values in zip(axes.lines, axes.collections, (ppv, npv)):
        assert line.get_ydata() == pytest.approx(np.median(values, axis=0), abs=1e-4)
        outline = band.get_paths()[0].vertices
        ends = np.unique(outline[outline[:, 0] == p[60], 1])
        assert ends == pytest.approx(np.quantile(values[:, 60], [0.05, 0.95]), abs=1e-4)


def test_predictive_values_split_only_tests_that_differ_by_stratum(fit):
    figure = plots.predictive_values(fitted(fit.data, specificity={"b": lcm.PerStratum()}))
    assert [axes.get_title("left") for axes in figure.axes] == ["a", "b, north", "b, south", "c"]


def test_observed_expected_marks_the_cell_that_misfits(fit):
    figure = plots.observed_expected(fit)
    axes, cells = figure.axes[0], fit.checks["fit"].table
    x, y = axes.lines[-1].get_data()
    assert x == pytest.approx((np.sqrt(cells["observed"]) - np.sqrt(cells["expected"])).to_numpy()[y])
    # Test c was declared perfectly specific, but is not.
    assert "north:  − − +" in [rows(axes)[row] for row in y]
    assert "completed" not in words(figure)


def test_a_large_table_is_a_scatter_of_every_cell(herds):
    points = np.vstack([line.get_xydata() for line in plots.observed_expected(herds).axes[0].lines[1:]])
    assert len(points) == 70 * 8
    assert points.sum(axis=0) == pytest.approx([1400, 1400])


def test_correlation_residuals_draw_the_check(fit):
    axes = plots.correlation_residuals(fit).axes[0]
    points = np.vstack([line.get_xydata() for line in axes.lines[:2]])
    assert rows(axes) == ["a and b", "a and c", "b and c"]
    assert points[points[:, 1].argsort(), 0] == pytest.approx(
        fit.checks["pairs"].table["residual"].to_numpy()
    )


def test_log_odds_ratios_are_those_of_the_two_way_tables(fit):
    axes, frame = plots.log_odds_ratios(fit).axes[0], fit.data.to_frame()
    points = np.vstack([line.get_xydata() for line in axes.lines[:2]])
    cells = frame.groupby(["a", "c"])["count"].sum().to_numpy() + 0.5
    assert points[points[:, 1] == 1, 0] == pytest.approx(np.log(cells[0] * cells[3] / cells[1] / cells[2]))


def test_the_biplot_shows_a_pair_in_the_class_where_it_is_dependent():
    design = lcm.study_design(list("abcde"), 20_000)
    model = lcm.latent_class_model(design, dependence=[lcm.Covariance("b", "d", within="diseased")])
    values = {"prevalence": 0.4, "sensitivity": 0.8, "specificity": 0.97, "covs": 0.08}
    data = lcm.simulate(model, values, random_seed=1)
    fit = quick_fit(data, {"draws": 100}, dependence=[lcm.Covariance("b", "d", within="diseased")])
    tips = [{x.get_text(): np.array(x.xy) for x in axes.texts} for axes in plots.biplot(fit).axes]
    error = Z / np.sqrt(8000)
    assert tips[0]["b"] @ tips[0]["d"] == pytest.approx(0.08 / (0.8 * 0.2), abs=error)
    assert abs(tips[0]["a"] @ tips[0]["b"]) < error > abs(tips[1]["b"] @ tips[1]["d"])


def test_trace_draws_each_chain(fit):
    (axes,) = plots.trace(fit, parameters="prevalence[south]").axes
    drawn = np.concatenate([line.get_ydata() for line in axes.lines[:2]])
    assert drawn == pytest.approx(fit.draws("prevalence", stratum="south"))
    assert axes.get_title("left") == "Prevalence: south"


def test_rank_draws_on_our_axes(fit):
    (axes,) = plots.rank(fit, parameters="sensitivity[b]").axes
    assert len(axes.lines) == 2  # for each chain, a curve or a histogram's reference line
    assert axes.get_title("left") == "Sensitivity: b"


@pytest.mark.parametrize(("method", "column"), [("nuts", "median"), ("mle", "estimate")])
def test_sweep(hostile, method, column):
    options = {"draws": 100, "tune": 150, "chains": 1} if method == "nuts" else {"starts": 2}
    table = lcm.covariance_sweep(
        hostile._posterior.problem, *HOSTILE[:2], covc=[0.01, 0], method=method, random_seed=1, **options
    )
    figure = plots.covariance_sweep(table, parameters="specificity[$a_$]")
    figure.savefig(io.BytesIO())
    own = table[(table["parameter"] == "specificity") & (table["test"] == "$a_$")].sort_values("covc")
    assert figure.axes[0].lines[0].get_xydata() == pytest.approx(own[["covc", column]].to_numpy())
    assert figure.axes[0].get_xlabel() == "Covariance among the healthy"
    assert "Synthetic data" in words(figure)
    assert ("Maximum-likelihood" in words(figure)) == (method == "mle")


@pytest.mark.parametrize("name", OF_A_FIT)
def test_labels_stay_text_and_nothing_global_changes(hostile, name):
    import matplotlib.pyplot as plt

    assert hostile.checks  # imports ArviZ, whose own settings are not ours to answer for
    with mpl.rc_context({"text.parse_math": True, "font.size": 14}), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        before = dict.copy(mpl.rcParams), plt.get_fignums()
        figure = getattr(plots, name)(hostile)
        figure.savefig(io.BytesIO(), dpi=40)  # "$a_$" is not valid mathtext
        assert (dict.copy(mpl.rcParams), plt.get_fignums()) == before
    assert all(label in words(figure) for label in [*HOSTILE, "Synthetic data"])
    assert ("completed by the model" in words(figure)) == (
        name in ("observed_expected", "correlation_residuals", "log_odds_ratios")
    )


def test_long_labels_keep_their_ends_and_stay_on_the_figure():
    long = "A rapid diagnostic test, read independently by two trained technicians " * 2
    figure = plots.forest(fitted(study([f"{long}at 15 min", f"{long}at 30 min"])))
    figure.draw_without_rendering()
    assert [name[-6:] for name in rows(figure.axes[0])] == ["15 min", "30 min"]
    assert min(label.get_window_extent().x0 for label in figure.axes[0].get_yticklabels()) >= 0
    assert figure.axes[0].get_position().width > 0.35


def test_what_is_left_out_is_said(herds):
    figure = plots.prior_posterior(herds)
    assert "24 of 76 parameters" in words(figure)
    assert "Specificity: c" in words(figure)
    assert "12 of 76 parameters" in words(plots.trace(herds))
    many = fitted(study([f"t{i}" for i in range(12)], (), 80), "gibbs")
    assert "30 of 66 pairs" in words(plots.correlation_residuals(many))
    with pytest.raises(lcm.ModelError, match="too many patterns"):
        plots.observed_expected(many)


def test_refusals_say_why(fit):
    alone = fitted(study(["a"], ()), "gibbs", chains=1)
    for call, why in [
        (lambda: plots.correlation_residuals(alone), "need two tests"),
        (lambda: plots.rank(alone), "compares chains"),
        (lambda: plots.forest(fit, parameters="sensitivty"), "Did you mean 'sensitivity'"),
        (lambda: plots.forest(fit, prob=95), "prob"),
        (lambda: plots.forest({}), "at least one"),
        (lambda: plots.trace(fit.data), "not a DiagnosticData"),
        (lambda: plots.covariance_sweep(fit.summary()), "table that lcm.covariance_sweep returns"),
    ]:
        with pytest.raises(lcm.ModelError, match=why):
            call()


def test_a_figure_shows_once_in_a_notebook(fit, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    fit.save(tmp_path / "fit.nc")
    cells = [
        "import sys, lcm_pymc as lcm\nfit = lcm.load('fit.nc')",
        "lcm.plots.forest(fit)",
        "assert 'matplotlib.pyplot' not in sys.modules\n%matplotlib inline",
        "lcm.plots.forest(fit)",
        "lcm.plots.trace(fit, parameters='prevalence')",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    images = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in notebook.cells]
    assert images == [0, 1, 0, 1, 1]


def test_densities_and_the_roc_curve_draw_their_closed_forms():
    values = np.linspace(-3, 5, 400)
    data = lcm.read_data(pd.DataFrame({"$a_$": values}), continuous="$a_$", synthetic=True)
    kind = lcm.Continuous(mean={"healthy": 0, "diseased": 2}, sd=1)
    fit = fit_at(lcm.latent_class_model(data, measurements={"$a_$": kind})._lcm[0], np.array([0.2]))
    mixture, curve = plots.densities(fit), plots.roc(fit)
    x, y = mixture.axes[0].lines[0].get_data()
    assert y == pytest.approx(400 * 0.2 * stats.norm.pdf(x, 2) * 8 / 40, abs=0.01)  # 40 bars across 8
    x, y = curve.axes[0].lines[1].get_data()
    assert y[1:] == pytest.approx(stats.norm.sf(stats.norm.isf(x[1:]) - 2), abs=0.005)
    for figure in (mixture, curve):
        figure.savefig(io.BytesIO(), dpi=40)
        assert all(label in words(figure) for label in ["$a_$", "Synthetic data"])
