"""Small inputs that 0.1.0 misread, by kind, each with its right result."""

import gc
import io
import pickle
import sys
import weakref

import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import assert_digits, assert_same_inference
from linearmodels.iv import IV2SLS

from weakiv import LPIV, ConfidenceSet, WeakIVModel, WeakIVWarning, compare, from_linearmodels

pytestmark = pytest.mark.filterwarnings(r"ignore:Dropped \d+ of \d+ rows with missing")
i = np.arange(240)
d = pd.DataFrame(np.random.default_rng(0).standard_normal((240, 5)), columns=list("zqcuv"))
d = d.assign(
    x=d.z + d.q + d.v + d.u, g=i % 40, f=i % 3 == 0, age=20 + i % 37, m=d.c.where(i % 10 > 0)
)
d["y"] = d.x + d.c + d.u
F, W, s = "y~1+[x~z+q]", WeakIVModel.from_formula, "s" + d.g.astype(str)
ENGINES = pytest.mark.parametrize("engine", ["patsy", "formulaic"])


def T(term="1", data=d, **options):
    return W(f"{F}+{term}", data, **options).fit()


def G(labels, model=None):
    return (model or W(F, d)).fit(cov_type="clustered", clusters=labels)


def L(data, **options):
    return LPIV(data, "y", "x", "z", controls="y", lags=2, horizons=[4], **options).fit()


def positive(values):
    return np.where(values > 0, 1.0, 0.0)


def filled_positive(values):
    return values.fillna(0) > 0


def lagged_positive(values):
    return values.shift(1) > 0


@ENGINES
@pytest.mark.parametrize(
    ("term", "nobs"),
    [
        ("m.gt(0)", 216),
        ("I(m>0)", 216),
        ("I(m.shift(1)>0)", 215),
        ("I(m.diff()>0)", 192),
        ("I(np.log(c)>0)", 115),
        ("np.where(g%10==0,0,m)", 240),
        ("np.where(m>0,1,0)", 216),
        ("np.where(np.isnan(m),0,m)", 240),
        ("np.greater(m,0)", 216),
        ("np.digitize(m,[0,1])", 216),
        ("np.select([m>1,m>0],[2,1],0)", 216),
        ("m.between(0,1)", 216),
        ("m.ge(c.shift(1))", 216),
        ("I(m>=m.shift(10))", 207),
        ("I(m.round().isin([0,1]))", 216),
        ("m.isna()", 240),
        ("m.ffill()", 239),
        ("c.where(m>0,0)", 216),
        ("I(m.notna()&(m>0))", 240),
        ("I((m>0).fillna(False))", 240),
        ("I((m>0).astype(int))", 216),
        ("I(m.fillna(0)>0)", 240),
        ("I(m.fillna(0)+(m>0))", 216),
        ("C(m>0)", 216),
        ("C(np.where(m>0,'up','down'))", 216),
        ("C(pd.cut(m,[-9,0,9]))", 216),
        ("I(pd.cut(m,[-9,0,9],labels=['a','b'])=='a')", 216),
        ("I(t=='s1')", 216),
        ("t.str.startswith('s1')", 216),
        ("I(t.fillna('s1')=='s1')", 240),
        ("I(when>'1970-01-20')", 216),
        ("I(k>2)", 216),
        ("k.fillna(0)", 240),
        ("m.apply(np.sign)", 216),
        ("positive(m)", 216),
        ("filled_positive(m)", 240),
        ("lagged_positive(m)", 215),
        ("center(m.fillna(0))", 240),
        ("center(c.shift(1))", 239),
        ("center(m)", 216),
    ],
)
def test_a_term_is_missing_where_it_depends_on_a_missing_value(term, nobs, engine):
    present = d.m.notna()
    data = d.assign(
        t=s.where(present),
        when=pd.to_datetime(d.g, unit="D").where(present),
        k=(d.g % 7).astype("Int8").where(present),
    )
    if term in ("positive(m)", "lagged_positive(m)"):
        with pytest.warns(WeakIVWarning, match="gives a value where its input is missing"):
            assert T(term, data, engine=engine).nobs == nobs
    else:
        assert T(term, data, engine=engine).nobs == nobs


@ENGINES
@pytest.mark.parametrize(
    ("term", "name", "value"),
    [
        ("I(c-c[f].mean())", "Intercept", "-0.0059"),
        ("c.where(f,0)", "x", "1.0051"),
        ("I(n**4)", "x", "1.0338"),
        ("I(n**4*((age>0)&(g>=0)))", "x", "1.0338"),
        ("I(n.pow(2)*n*n)", "x", "1.0338"),
        ("I(center(m)*c.shift(1).fillna(0))", "I(center(m) * c.shift(1).fillna(0))", "0.2023"),
        ("scale(c,scale=10)", "scale(c, scale=10)", "9.3878"),
        ("C(g%3,levels=[2,1,0])", "x", "1.0329"),
        ("I(~f)", "x", "1.0356"),
        ("Q('a b')", "x", "0.9263"),
        ("Q(2020)", "x", "0.9263"),
    ],
)
def test_values(term, name, value, engine):
    data = d.assign(n=d.age * 10**4, **{"a b": d.c}, year=d.c).rename(columns={"year": 2020})
    assert_digits(T(term, data, engine=engine).params[name], value)


def test_logicals_add_as_numbers_and_keep_their_labels():
    assert_same_inference(T("I(f+(g>9))"), T("k", d.assign(k=1 * d.f + (d.g > 9))))
    assert T("C(k)", d.assign(k=d.f.where(i > 0))).params.index[1] == "C(k)[T.True]"
    assert (
        T("C(k%2)", d.assign(k=d.g.astype("Int64").where(i > 0))).params.index[1] == "C(k % 2)[T.1]"
    )


@pytest.mark.parametrize(
    "convert", [lambda e: e, pl.DataFrame.to_arrow, lambda e: e.to_dict(as_series=False)]
)
def test_long_ids_stay_apart(convert):
    data = pl.from_pandas(d).with_columns(id=pl.Series([None, *(10**18 + d.g[1:])]))
    assert T(data=convert(data), absorb="id").absorbed_df == 40
    assert T("C(id%10)", convert(data)).n_controls == 10
    assert G("id", W(F, convert(data))).n_clusters == G(convert(data)["id"]).n_clusters == (40,)
    with pytest.warns(WeakIVWarning, match="floats too long"):
        T(absorb=1e18 + 1000 * d.g)


def test_masked_values_are_missing():
    weights = np.ma.masked_greater(np.where(i < 24, 9999, 1), 1)
    assert_digits(T(weights=weights).params.x, "1.0149")
    assert G(np.ma.masked_less(d.g.to_numpy(), 4)).n_clusters == (36,)


@ENGINES
def test_a_duration_is_refused(engine):
    with pytest.raises(ValueError, match=r"I\(t - t.min\(\)\)"):
        T("I(t-t.min())", d.assign(t=pd.to_datetime(d.g, unit="D")), engine=engine)


@ENGINES
@pytest.mark.filterwarnings("ignore:Dropped collinear")
@pytest.mark.parametrize(
    "term", ["center(c)", "scale(c)", "bs(c,df=4)", "C(g)", "c+I(2*c)", "I(c-c.mean())"]
)
def test_predict_uses_what_the_fit_learnt(term, engine):
    res = pickle.loads(pickle.dumps(T(term, engine=engine)))
    np.testing.assert_allclose(
        res.predict(data=d[:3].drop(columns=["y", "z"])), res.fitted_values[:3]
    )
    if not term.startswith("bs"):
        assert_digits(res.predict(data=d[:3]).iloc[0, 0], "0.0859" if term == "C(g)" else "0.0956")


def test_predict_flags_what_it_cannot_know():
    for res in (T("C(g)"), T(absorb="g")):
        with pytest.warns(WeakIVWarning, match="no level 99"):
            found = res.predict(data=d[:3].assign(g=[0, 99, 2]), missing=True).predictions
        np.testing.assert_allclose(found, res.fitted_values.fitted_values[:3] * [1, np.nan, 1])
    for count in (1, 3, 30):
        with pytest.warns(WeakIVWarning, match="depends on other rows"):
            T("c.rank()").predict(data=d[:count])
    converted = from_linearmodels(IV2SLS.from_formula(f"{F}+center(c)+C(f)", d).fit())
    with pytest.warns(WeakIVWarning, match="learnt again"):
        np.testing.assert_allclose(converted.predict(data=d), converted.fitted_values)
    with pytest.raises(ValueError, match="do not have the levels"):
        converted.predict(data=d[1:3])


@ENGINES
def test_the_engines_code_categories_alike(engine):
    assert W("y~1+[C(f)~z+q]", d, engine=engine).fit().n_endog == 1
    assert T("C(g%10)+m", engine=engine).dropped_columns == ()
    w = d.c[::-1]  # noqa: F841
    for term in ("w", "np.where(f,w,0)"):
        with pytest.raises(ValueError, match=r"index of .*w"):
            W(f"{F}+{term}", d, engine=engine)


def test_a_regressor_that_is_its_own_instrument_is_a_control():
    with pytest.warns(WeakIVWarning, match="'f' is both"):
        res = W("y~1+[x*f~z*f]", d).fit(cov_type="robust", small_sample="none")
    assert (str(res.conf_set()), res.ar.df) == ("[0.208, 1.322]", 2)
    assert_same_inference(
        res, W("y~1+f+[x+x:f~z+z:f]", d).fit(cov_type="robust", small_sample="none")
    )


@pytest.fixture(scope="module")
def stata():
    file = io.BytesIO()
    d.assign(k=d.g % 4).to_stata(file, value_labels={"k": {0: "none"}, "f": {0: "no", 1: "yes"}})
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: T("x:f"), "'x:f'.*'x'"),
        (lambda: T("I(x**2)"), r"'I\(x \*\* 2\)'.*'x'"),
        (lambda: W("y~1+[x~z+x:q]", d), "'x:q'.*'x'"),
        (lambda: T("I(y>0)"), "dependent variable 'y'"),
        (lambda: W("y~1+[x~z+y]", d), "'y' is among the instruments"),
        (lambda: W("y~1+[x~x+z]", d), "'x' exactly"),
        (lambda: WeakIVModel(d.y, None, d.x, d[["x", "z"]]), "'x' exactly"),
        (lambda: T("I(age^2)"), r"age \^ 2.*\*\*"),
        (lambda: T("age**2"), r"I\(age\*\*2\)"),
        (lambda: G(s.where(i > 23, ".")), r"'\.' in 'g'"),
        (lambda: G(s.where(i > 23, " ")), "' ' in 'g'"),
        (lambda: T("t", d.assign(t=s.where(i > 23, ""))), "'' in 't'"),
        (lambda: T(absorb=s.where(i > 39, s + " ")), "'s0' and 's0 ' in 'g'"),
        (lambda: T(absorb=d.g.astype(object).where(i > 119, d.g.astype(str))), "0 and '0' in 'g'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*singletons")
def test_likely_mistakes_warn(call, message):
    with pytest.warns(WeakIVWarning, match=message):
        call()


def test_value_labels_from_stata(stata):
    with pytest.warns(WeakIVWarning, match=r"'k'.*convert_categoricals=False.*C\(k\)"):
        T("k", stata)
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        W("f~1+[x~z]", stata)
    with pytest.raises(ValueError, match=r"\*\*"):
        T("I(c^2)")


@pytest.mark.parametrize(
    "term", ["t", "I(f^(g>9))", "x.shift(1)", "C(k)", "y.shift(1)", "(c+f)**2"]
)
def test_sound_input_is_quiet(term, stata):
    assert T(term, d.assign(t=s, k=stata.k)).n_controls > 1
    assert W("y~1+np.log(age)+[I(x/age)~I(z/age)]", d).fit().nobs == 240


def test_index_levels_are_columns():
    indexed, age, log = d.set_index(["g", "age"]), i % 5, "run.txt"  # noqa: F841
    assert T(data=indexed, absorb="g").absorbed_df == 40
    assert G("g", W(F, indexed)).n_clusters == (40,)
    assert_digits(W(f"{F}+age", indexed).fit().params.age, "0.0034")
    assert_digits(W(f"{F}+log(age)", d).fit().params.x, "1.0346")


def test_a_target_that_is_not_text():
    assert (
        from_linearmodels(IV2SLS(d.y, None, d[["x"]].set_axis([7], axis=1), d.z).fit(), 7).nobs
        == 240
    )


def test_later_changes_to_the_frame_do_not_reach_the_clusters(monkeypatch):
    e = d.copy()
    copied = W(F, e)
    monkeypatch.setattr("weakiv._data.frames._COPIED_CELLS", 0)
    shared = W(F, e)
    e.g.array[:] = i // 6
    assert_digits(G("g", copied).std_errors.x, "0.0876")
    with pytest.raises(ValueError, match="'g' was changed"):
        G("g", shared)


def test_a_large_frame_is_borrowed_safely(monkeypatch):
    monkeypatch.setattr("weakiv._moments.in_memory._COPIED_CELLS", 0)
    e = d.copy()
    res = W(F, e).fit(cov_type="robust")
    e.loc[:100, "x"] = 0.0
    assert_same_inference(res, W(F, d).fit(cov_type="robust"))


def test_zero_weights_are_dropped():
    with pytest.warns(WeakIVWarning, match="Dropped 24 of 240 rows whose weight"):
        assert_digits(T(weights=1 * (i > 23)).params.x, "1.0149")
    with pytest.raises(ValueError, match="negative"):
        T(weights=i - 1)


@pytest.mark.parametrize("freq", ["bh", "SMS"])
def test_a_declared_frequency_has_no_gaps(freq):
    assert L(d.set_axis(pd.date_range("2020", periods=240, freq=freq))).irf.nobs[4] == 234


@pytest.mark.parametrize("weights", [None, "age"])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "robust"}, {"cov_type": "clustered", "clusters": "age"}]
)
def test_rows_and_first_stage_under_absorb_equal_those_of_dummies(options, weights):
    formula = f"{F}+m"
    ours = W(formula, d, absorb="g", weights=weights).fit(debiased=True, **options)
    dummies = W(f"{formula}+C(g)", d, weights=weights).fit(debiased=True, **options).tsls
    for name in ("fitted_values", "resids", "wresids"):
        np.testing.assert_allclose(getattr(ours, name), getattr(dummies, name), atol=1e-10)
    pd.testing.assert_frame_equal(
        ours.predict(idiosyncratic=True, missing=True),
        dummies.predict(idiosyncratic=True, missing=True),
    )
    pd.testing.assert_frame_equal(ours.first_stage.diagnostics, dummies.first_stage.diagnostics)
    own, theirs = ours.first_stage.individual["x"], dummies.first_stage.individual["x"]
    for name in ("params", "std_errors", "pvalues"):
        pd.testing.assert_series_equal(getattr(own, name), getattr(theirs, name)[["m", "z", "q"]])
    np.testing.assert_allclose(own.fitted_values, theirs.fitted_values)
    assert "Partial F-statistic" in str(ours.first_stage.summary)


def test_values_under_absorb():
    assert_digits(T(absorb="g").fitted_values.iloc[0, 0], "0.0859")
    assert_digits(
        W(F, d, absorb="g").fit(debiased=True).first_stage.diagnostics["f.stat"].x, "88.01"
    )
    assert_digits(T(absorb=[i // 4, (i + 2) // 4], weights=np.exp(2 * d.c)).params.x, "1.0055")


@pytest.mark.filterwarnings("ignore:The Sargan test ignores")
def test_the_heteroskedasticity_test_ignores_singletons_or_declines():
    with pytest.warns(WeakIVWarning, match="120 of 240 observations are singletons"):
        res = T(absorb=np.minimum(i, 120))
    assert res.heteroskedasticity_pval == pytest.approx(0.75, abs=0.05)
    for res in (T("C(i//2)"), T(absorb=i // 2)):
        assert np.isnan(res.heteroskedasticity_pval)
        assert "could not be tested" in str(res.summary)


@pytest.mark.parametrize("sizes", [[4], [2, 2, 2, 40]])
def test_the_heteroskedasticity_test_holds_its_level_under_absorb(sizes):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(160), np.resize(sizes, 160))
    draws = (rng.normal(size=(4, groups.size)) for _ in range(300))
    pvalues = [
        WeakIVModel(y, c, x + z, z, absorb=groups).fit().heteroskedasticity_pval
        for y, c, x, z in draws
    ]
    assert 0.01 < np.mean(np.array(pvalues) < 0.05) < 0.09


def test_a_horizon_shows_only_its_real_rows():
    res = L(d, state="f").at(4, 1)
    assert_digits(res.heteroskedasticity_pval, "0.8966")
    assert len(res.resids) == len(res.fitted_values) == res.first_stage.individual["x"].nobs == 78
    assert res.first_stage.diagnostics["f.stat"].x == pytest.approx(res.effective_f().stat)
    centred = d.y.shift(-4)[res.resids.index].pipe(lambda y: y - y.mean())
    assert res.rsquared == pytest.approx(1 - (res.resids**2).sum() / (centred**2).sum())


def test_linearmodels_options_carry_over():
    old = IV2SLS.from_formula(F, d)
    options = {"cov_type": "unadjusted", "debiased": True, "extra_df": 39}
    assert_digits(
        [from_linearmodels(old.fit(**options)).std_errors.x, W(F, d).fit(**options).std_errors.x],
        "0.0738 0.0738",
    )
    for other in ({"cov_type": "robust"}, {"cov_type": "clustered", "clusters": d.g}):
        theirs = old.fit(**options | other)
        np.testing.assert_allclose(from_linearmodels(theirs).std_errors, theirs.std_errors)
    assert_digits(
        from_linearmodels(old.fit(cov_type="kernel", bandwidth=4.5)).std_errors.x, "0.0710"
    )
    assert W(F, d, weights=np.ones(240)).fit(cov_type="kernel").bandwidth == 6
    assert W("y~0+C(f)+c+[x~z+q]", d).fit(cov_type="kernel").bandwidth == 8


def test_output_says_what_it_means(monkeypatch):
    assert r"x$\neq$0" in T("`x≠0`", d.assign(**{"x≠0": d.c})).summary("all").as_latex()
    assert "-" not in f"{ConfidenceSet([(-1e-9, 0.05)])} {W(F, d).fit(beta0=-0.0).ar.null}"
    with pytest.warns(WeakIVWarning, match="'pop'"):
        T(data=d.assign(pop=d.m.abs()), weights="pop")
    dated = d.assign(**{"a b": pd.to_datetime(d.g % 2, unit="D")})
    with pytest.raises(ValueError, match=r"C\(`a b`\)"):
        T("`a b`", dated)
    for term in ("C(`a b`)", "C(`a b`, Treatment)"):
        assert T(term, dated).params.index[1] == f"{term}[T.1970-01-02 00:00:00]"
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        T().plot()


def test_results_hold_only_what_they_use():
    data = d.assign(note="secret")
    res, alive = T(data=data), weakref.ref(data)
    assert b"secret" not in pickle.dumps(res) + pickle.dumps(L(data))
    assert G("g", res.model).n_clusters == (40,)
    del data
    gc.collect()
    assert alive() is None
    with pytest.raises(ValueError, match="frame is gone"):
        G("g", res.model)


def test_frames_can_be_stored():
    res = T("c")
    for frame in (res.to_frame(), compare([res, res]).to_frame(), L(d).irf):
        file, column = io.BytesIO(), "robust_set" if "robust_set" in frame else "ar_set"
        frame.to_parquet(file)
        assert list(map(ConfidenceSet, pd.read_parquet(file)[column])) == list(frame[column])
        assert str(frame[column].iloc[0]) in frame.to_csv()
