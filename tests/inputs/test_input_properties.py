"""Drawn frames and terms: a term equals its column, the engines agree, and predict is the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import draw
from hypothesis import given, settings
from hypothesis import strategies as st

from weakiv import WeakIVModel

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
N = 150
STORAGE = {
    "a": ["float64", "Float64", "float32", "object", "double[pyarrow]"],
    "k": ["float64", "Int8", "Int64", "object", "int32[pyarrow]"],
    "f": ["boolean", "object", "bool[pyarrow]"],
    "t": ["object", "string", "category"],
}


def unless(missing, values):
    return np.where(missing, np.nan, values)


# Each term is its code and a function that computes it from plain floats, with NaN for missing.
LEAVES = st.sampled_from(
    [
        ("a", lambda c: c["a"]),
        ("k", lambda c: c["k"]),
        ("(1 * f)", lambda c: c["f"]),
        ("(1 * (t == 'u'))", lambda c: unless(np.isnan(c["t"]), c["t"] == 0)),
        ("np.where(f, a, 2)", lambda c: unless(np.isnan(c["f"]), np.where(c["f"] == 1, c["a"], 2))),
    ]
)
UNARY = [
    ("np.tanh({})", np.tanh),
    ("({} ** 2)", np.square),
    ("(1 * ({} > 0.3))", lambda v: unless(np.isnan(v), v > 0.3)),
    ("np.where({} < 1.1, 3, 5)", lambda v: unless(np.isnan(v), np.where(v < 1.1, 3, 5))),
    ("center({})", lambda v: v - np.nanmean(v)),
    ("pd.Series({}).fillna(1)", lambda v: np.where(np.isnan(v), 1, v)),
    ("(1 * pd.isna({}))", lambda v: 1.0 * np.isnan(v)),
]
BINARY = [("({} + {})", np.add), ("({} * {})", np.multiply)]


def applied(rule, *inner):
    return rule[0].format(*(code for code, _ in inner)), lambda c: rule[1](
        *(f(c) for _, f in inner)
    )


TERMS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(applied, st.sampled_from(UNARY), inner)
        | st.builds(applied, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=4,
)


@st.composite
def frames(take):
    rng = np.random.default_rng(take(st.integers(0, 10**6)))
    values = {
        "a": rng.normal(size=N).astype("float32"),
        "k": rng.integers(-3, 100, N),
        "f": rng.integers(2, size=N),
        "t": rng.integers(3, size=N),
    }
    plain = {
        name: unless(rng.random(N) < take(st.sampled_from([0, 0.1])), 1.0 * v.astype(float))
        for name, v in values.items()
    }
    meanings = {"k": int, "f": bool, "t": lambda v: "uvw"[int(v)], "a": float}
    frame = draw(0, m=1).frame()
    for name, column in plain.items():
        cells = [None if np.isnan(v) else meanings[name](v) for v in column]
        frame[name] = pd.Series(cells, dtype=object).astype(take(st.sampled_from(STORAGE[name])))
    return frame, plain


def fit(terms, frame, engine="patsy"):
    return WeakIVModel.from_formula(f"y ~ 1 + {terms} + [x1 ~ z1 + z2]", frame, engine=engine).fit()


@settings(max_examples=150)
@given(frames(), TERMS, st.booleans())
def test_a_term_equals_the_column_computed_beforehand(drawn, term, as_polars):
    (frame, plain), (code, compute) = drawn, term
    expected = fit("ready", frame.assign(ready=compute(plain)))
    if as_polars:
        frame = pl.DataFrame(frame.astype(object).where(frame.notna(), None).to_dict("list"))
    found = fit(f"I({code})", frame)
    assert found.nobs == expected.nobs
    np.testing.assert_allclose(found.fitted_values, expected.fitted_values, atol=1e-7)


@settings(max_examples=60)
@given(
    frames(),
    TERMS,
    st.sampled_from(["t", "C(f)", "C(t, Sum):c1", "C(t)*C(f)", "bs(c1, df=4)", "scale(a)"]),
    st.data(),
)
def test_the_engines_agree_and_predict_gives_the_fitted_values(drawn, term, other, data):
    frame, terms = drawn[0], f"I({term[0]}) + {other}"
    res, twin = fit(terms, frame), fit(terms, frame, "formulaic")
    pd.testing.assert_series_equal(res.params, twin.params, rtol=1e-6)
    pd.testing.assert_index_equal(res.resids.index, twin.resids.index)
    rows = data.draw(
        st.lists(st.sampled_from(res.resids.index.tolist()), min_size=1, max_size=9, unique=True)
    )
    for own in (res, twin):
        found = own.predict(data=frame.loc[rows].reset_index(drop=True))
        np.testing.assert_allclose(found, res.fitted_values.loc[rows], atol=1e-7)


def test_a_missing_condition_stays_missing_where_all_the_others_are_true():
    frame = draw(0, m=1).frame().assign(known=pd.array([None, None] + [True] * (N - 2)))
    assert fit("np.where(known, c1, 2)", frame).nobs == N - 2
