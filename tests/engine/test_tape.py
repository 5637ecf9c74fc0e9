"""The tape's operations against NumPy and SciPy, values and gradients."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from lcm_pymc._engine.tape import Program, Tape
from lcm_pymc._model.ops import NUMPY


def run(function, x):
    tape = Tape(len(x))
    return Program(tape, [function(tape, tape.inputs)])(np.asarray(x, dtype=float))


@pytest.mark.parametrize(
    ("name", "exact", "slope"),
    [
        ("exp", np.exp, np.exp),
        ("expit", special.expit, lambda x: special.expit(x) * special.expit(-x)),
        ("softplus", lambda x: np.logaddexp(0, x), special.expit),
    ],
)
@given(st.floats(-700, 700))
def test_our_exponentials_are_as_accurate_as_the_librarys(name, exact, slope, x):
    value, gradient = run(lambda ops, inputs: ops.call(name, inputs)[0], [x])
    assert value == pytest.approx(exact(x), rel=1e-14, abs=1e-15 * (name == "softplus"))
    assert gradient[0] == pytest.approx(slope(x), rel=1e-12, abs=1e-15)


@given(st.floats(-680, 680))
def test_our_logarithm_is_as_accurate_as_the_librarys(power):
    x = np.exp(power)
    value, gradient = run(lambda ops, inputs: ops.weighted_log(inputs, np.array([3.0])), [x])
    assert (value, gradient[0]) == pytest.approx((3 * np.log(x), 3 / x), rel=1e-14, abs=0)


@given(st.floats(-37, 8))
def test_our_normal_quantile_is_scipys(z):
    p = special.ndtr(z)
    assert run(lambda ops, inputs: ops.call("ndtri", inputs)[0], [p])[0] == pytest.approx(
        special.ndtri(p), abs=1e-12
    )


@pytest.mark.parametrize("width", [3, 12])
@pytest.mark.parametrize("zero", [False, True])
def test_short_and_long_products_agree_with_numpy(width, zero):
    rng = np.random.default_rng(1)
    x, factors, weights = rng.uniform(0.2, 0.9, 9), rng.integers(0, 11, (40, width)), rng.normal(size=40)

    def total(ops, inputs):
        return ops.dot(
            ops.product(ops.concat([inputs, np.array([1.0, 0.0 if zero else 0.5])])[factors]), weights
        )

    value, gradient = run(total, x)
    assert value == pytest.approx(total(NUMPY, x), rel=1e-12)
    np.testing.assert_allclose(gradient, [total(NUMPY, x + 1e-20j * step).imag / 1e-20 for step in np.eye(9)])


@pytest.mark.parametrize(
    "name", ["power", "minimum", "maximum", "divide", "expm1", "log1p", "sqrt", "log", "ndtr"]
)
def test_elementwise_gradients_match_differences(name):
    def apply(ops, x):
        return ops.call(
            name, *([x[:1], x[1:]] if name in ("power", "minimum", "maximum", "divide") else [x[:1]])
        )[0]

    x = np.array([0.7, 1.9])
    value, gradient = run(apply, x)
    assert value == pytest.approx(apply(NUMPY, x))
    np.testing.assert_allclose(
        gradient, [(apply(NUMPY, x + h) - apply(NUMPY, x - h)) / 2e-6 for h in 1e-6 * np.eye(2)], atol=1e-8
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda ops, x: ops.call("minimum", x[:1], x[1:]),
        lambda ops, x: ops.call("minimum", x[1:], x[:1]),
        lambda ops, x: ops.call("maximum", x[:1], x[1:]),
        lambda ops, x: ops.call("maximum", x[1:], x[:1]),
        lambda ops, x: ops.weighted_log(x, np.ones(2))[None],
        lambda ops, x: ops.least(x)[None],
        lambda ops, x: ops.least(x[::-1])[None],
        *(
            lambda ops, x, name=name: ops.call(name, x)
            for name in ("log", "exp", "expit", "softplus", "ndtr")
        ),
    ],
)
def test_no_operation_swallows_nan(function):
    assert np.isnan(run(lambda ops, x: function(ops, x)[0], [np.nan, 0.5])[0])
