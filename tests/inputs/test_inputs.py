"""Types, missing values, indexes and limits."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import assert_same_inference, draw

from weakiv import WeakIVModel, WeakIVWarning

FORMULA = "y ~ 1 + age + I(age**2) + flag + C(group) + [x1 ~ z1 + z2]"
ENGINES = pytest.mark.parametrize("engine", ["patsy", "formulaic"])


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    frame = draw(0, m=1).frame().astype("float32").astype(float)
    extras = {"age": (20, 90), "flag": (0, 2), "group": (0, 3)}
    return frame.assign(**{name: rng.integers(*span, 150) * 1.0 for name, span in extras.items()})


def from_arrays(frame, **options):
    exog = frame[["age", "flag"]].assign(const=1)
    return WeakIVModel(frame["y"], exog, frame["x1"], frame[["z1", "z2"]], **options)


CONVERSIONS = {
    "bool": lambda d: d.astype({"flag": bool}),
    "int8": lambda d: d.astype({"age": "int8", "flag": "uint8", "group": "int8"}),
    "float32": lambda d: d.astype("float32"),
    "nullable": lambda d: d.astype({"age": "Int8", "flag": "boolean", "y": "Float64"}),
    "arrow": lambda d: d.astype({"flag": bool}).convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "unused levels": lambda d: d.assign(group=pd.Categorical(d.group, [-1.0, 0.0, 1.0, 2.0, 9.0])),
    "text": lambda d: d.assign(group=d.group.map({0: "a", 1: "b", 2: "c"})),
    "repeated index": lambda d: d.set_axis(np.arange(150) % 7),
    "multiindex": lambda d: d.set_axis(pd.MultiIndex.from_product([range(30), list("abcde")])),
}


@ENGINES
@pytest.mark.parametrize("kind", CONVERSIONS)
def test_types_give_the_clean_result(clean, kind, engine):
    data = CONVERSIONS[kind](clean)
    before = data.copy(deep=True)
    res = WeakIVModel.from_formula(FORMULA, data, engine=engine).fit()
    expected = WeakIVModel.from_formula(FORMULA, clean).fit()
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-10)
    assert res.params.index[:4].tolist() == expected.params.index[:4].tolist()
    assert res.tsls.resids.index.equals(data.index)
    assert_same_inference(from_arrays(data).fit(), from_arrays(clean).fit())
    pd.testing.assert_frame_equal(data, before)


def test_polars(clean):
    data = pl.DataFrame(clean.to_dict("list")).cast({"age": pl.Int8, "flag": pl.Boolean})
    data = data.with_columns(pl.col("group").cast(pl.String).cast(pl.Categorical))
    fits = [WeakIVModel.from_formula(FORMULA, d, weights="age").fit() for d in (data, clean)]
    assert_same_inference(*fits)
    models = [
        WeakIVModel(d["y"], None, d["x1"], d[["z1"]], absorb=d["group"]) for d in (data, clean)
    ]
    assert_same_inference(*(model.fit() for model in models))


def test_categories_in_frames_become_dummies(clean):
    exog = pd.DataFrame({"const": 1.0, "group": pd.Categorical(clean.group, [5.0, 0.0, 1.0, 2.0])})
    res = WeakIVModel(clean.y, exog, clean.x1, clean.z1).fit()
    assert_same_inference(
        res, WeakIVModel.from_formula("y ~ 1 + C(group) + [x1 ~ z1]", clean).fit()
    )


@ENGINES
@pytest.mark.parametrize("nullable", [False, True])
def test_missing_rows_leave_every_variable(clean, engine, nullable):
    clean = clean.assign(w=clean.age, site=np.arange(150) % 4)
    data = clean.astype(float)
    for row, name in enumerate(["y", "age", "group", "x1", "z2", "w", "site"]):
        data.loc[row, name] = np.nan
    data.loc[20, "c1"] = np.nan  # not in the model
    data = data.convert_dtypes() if nullable else data
    options = {"weights": "w", "absorb": "site", "engine": engine}
    with pytest.warns(WeakIVWarning, match="Dropped 7 of 150 rows") as caught:
        res = WeakIVModel.from_formula(FORMULA, data, **options).fit(cov_type="unadjusted")
    assert [warning.filename for warning in caught] == [__file__]
    assert_same_inference(res, WeakIVModel.from_formula(FORMULA, clean[7:], **options).fit())
    assert "143, weighted (7 dropped" in str(res.summary)


def test_missing_rows_in_arrays(clean):
    data = clean.assign(z1=clean.z1.where(clean.index > 3))
    with pytest.warns(WeakIVWarning, match="'z1' \\(4\\)"):
        res = from_arrays(data).fit()
    assert_same_inference(res, from_arrays(clean[4:]).fit())
    assert res.predict(missing=True).isna().sum().item() == 4


@ENGINES
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.astype(str).where(s.index > 1, "."), r"'z1'.*'\.'.*na_values"),
        (lambda s: s.round(2).astype(str).str.replace(".", ","), r"'z1'.*\d,\d.*decimal="),
        (lambda s: (s.abs() * 1e4 + 1e3).map("{:,.0f}".format), r"'z1'.*\d,\d.*thousands="),
        (lambda s: s.astype(str), r"'z1'.*pd.to_numeric"),
    ],
)
def test_numbers_stored_as_text_are_refused(clean, spoil, message, engine):
    data = clean.assign(z1=spoil(clean.z1))
    with pytest.raises(ValueError, match=message):
        WeakIVModel.from_formula(FORMULA, data, engine=engine)
    with pytest.raises(ValueError, match=message):
        from_arrays(data)


def test_yogo_read_naively_is_refused(data_file):
    data = pd.read_csv(data_file("yogo_usa.txt"), sep="\t")
    for instrument in ("z1", "np.exp(z1)", "I(2 * z1)"):
        with pytest.raises(ValueError, match=r"'z1'.*'\.'.*na_values"):
            WeakIVModel.from_formula(f"dc ~ 1 + [rrf ~ {instrument}]", data)


def test_c_declares_numeric_text_a_category(clean):
    fits = [
        WeakIVModel.from_formula(FORMULA, d).fit() for d in (clean, clean.astype({"group": str}))
    ]
    assert_same_inference(*fits)


def test_disagreeing_indexes_are_refused(clean):
    with pytest.raises(ValueError, match="index of endog differs"):
        WeakIVModel(clean.y, None, clean.x1[::-1], clean.z1)
    with pytest.raises(ValueError, match="index of weights differs"):
        WeakIVModel.from_formula(FORMULA, clean, weights=clean.age[::-1])


@ENGINES
def test_an_oversized_design_is_refused_before_it_is_built(engine):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 4)), columns=list("yxzw"))
    with pytest.raises(ValueError, match=r"too large.*C\(w\).*absorb"):
        WeakIVModel.from_formula("y ~ 1 + C(w) + [x ~ z]", data, engine=engine)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, X, Y, Z: (y, X, Y, Z[:, :1]), "Too few instruments: 1 for the 2"),
        (lambda y, X, Y, Z: (y, X, Y, None), "Too few instruments: 0"),
        (lambda y, X, Y, Z: (y[:8], X[:8], Y[:8], Z[:8]), "Too few observations: 8"),
        (lambda y, X, Y, Z: (y[:0], X[:0], Y[:0], Z[:0]), "Too few observations: 0"),
        (lambda y, X, Y, Z: (y, X[1:], Y, Z), "exog has 149 rows"),
        (lambda y, X, Y, Z: (y, X, Y, np.where(Z > 2, np.inf, Z)), "'instruments.0'.*infinite"),
        (lambda y, X, Y, Z: (y, X, None, Z), "no endogenous"),
        (lambda y, X, Y, Z: (y * np.nan, X, Y, Z), "No rows remain"),
        (lambda y, X, Y, Z: (y + 0j, X, Y, Z), "complex"),
        (lambda y, X, Y, Z: (Y @ [1, 2], X, Y, Z), "exactly"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(ValueError, match=message):
        WeakIVModel(*change(*draw(0).arrays))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "educ"}, "Unknown target 'educ'.*'exog.0'.*'endog.1'"),
        ({"target": ["endog.0"] * 2}, "each once"),
        ({"alpha": 5}, "alpha must be"),
        ({"alpha": 0}, "alpha must be"),
        ({"beta0": np.nan}, "beta0 must be finite"),
        ({"beta0": [1, 2]}, "beta0 must be one number"),
        ({"critical_values": "HW"}, "critical_values 'HW'"),
        ({"cov_type": "robus"}, "Did you mean 'robust'"),
        ({"covtype": "robust"}, "Did you mean 'cov_type'"),
        ({"debiased": "no"}, "debiased must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        draw(0).model().fit(**options)


def test_later_changes_to_the_input_cannot_reach_the_results(monkeypatch):
    d = draw(0)
    copied = d.model()
    monkeypatch.setattr("weakiv._moments.in_memory._COPIED_CELLS", 0)
    borrowed = d.model()
    expected = borrowed.fit(cov_type="robust")
    np.random.default_rng(0).shuffle(d.Z)
    assert_same_inference(copied.fit(cov_type="robust"), expected)
    with pytest.raises(ValueError, match="changed after the model was built"):
        borrowed.fit(cov_type="robust")
    assert "could not be tested" in str(borrowed.fit().summary)


@pytest.mark.parametrize("step", [1, 2, -1])
@pytest.mark.parametrize("with_year", [False, True])
def test_large_arrays_are_read_in_place_as_accurately(step, with_year, monkeypatch):
    d, year = draw(0, n=5001), np.random.default_rng(1).integers(1990, 2020, (5001, 1))
    powers = np.arange(1, 3) if with_year else np.arange(0)
    centred = d.y, np.hstack([d.X, (year - 2005.0) ** powers]), d.Y, d.Z
    raw = d.y, np.hstack([d.X, (1.0 * year) ** powers]), d.Y, (d.Z + 1e4) * [1e-6, 1, 1e6, 1]
    expected = WeakIVModel(*(part[::step] for part in centred)).fit()
    monkeypatch.setattr("weakiv._moments.in_memory._COPIED_CELLS", 0)
    monkeypatch.setattr("weakiv._moments.rows._CACHE_CELLS", 1)
    found = WeakIVModel(*(part[::step] for part in raw)).fit()
    assert found.ar.stat == pytest.approx(expected.ar.stat, rel=1e-9)
    np.testing.assert_allclose(found.params.iloc[-2:], expected.params.iloc[-2:], rtol=1e-8)
