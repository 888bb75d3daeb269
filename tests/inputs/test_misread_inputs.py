"""Dates, labels and precision as people save them. Expected values are those of the clean form."""

import csv
import io
import re

import dask.dataframe as dd
import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from designs import assert_digits, assert_same_inference, panel, plain_rows
from numpy.testing import assert_allclose
from studies import by, lags

from weakiv._api.lp_model import LPIV
from weakiv._api.model import WeakIVModel
from weakiv._errors import WeakIVWarning

model = WeakIVModel.from_formula
FORMULA = "y ~ 1 + w + [x ~ z]"
ROWS = plain_rows()
MONTHS = pd.date_range("2000-01-01", periods=240, freq="MS")
SERIES = ROWS[:240].assign(date=MONTHS)
STAMPS = pd.DatetimeIndex(np.tile(MONTHS[:24], 100))


# Time


def panel_projection(times):
    frame = ROWS.assign(id=np.arange(2400) // 24, t=times)
    return LPIV(frame, "y", "x", "z", controls=["y"], horizons=[4], panel=("id", "t")).fit(
        cov_type="clustered"
    )


@pytest.mark.parametrize(
    "times",
    [
        STAMPS.strftime("%Y%m%d").astype(int),
        STAMPS.strftime("%Y.%m").astype(float),
        pd.to_datetime(STAMPS.strftime("%d/%m/%Y")),
        STAMPS.strftime("%y%m").astype(int),
    ],
    ids=["20000101", "2000.01", "day first", "0001"],
)
def test_periods_that_no_unit_has_are_flagged(times):
    with pytest.warns(WeakIVWarning, match="'t' leaves .* that no unit has"):
        panel_projection(times)


def test_a_regular_panel_is_quiet():
    row = panel_projection(STAMPS).irf.loc[4]
    assert row.nobs == 1600
    assert_digits(row.estimate, ".0883")


@pytest.mark.parametrize(
    "dates",
    [
        {"date": MONTHS},
        {"date": MONTHS.strftime("%m/%d/%Y")},
        {"date": MONTHS.strftime("%Ym%m")},
        {"year": MONTHS.year, "month": MONTHS.month},
        {"t": range(240)},
    ],
    ids=["dates", "text", "Stata", "year and month", "numbers"],
)
def test_a_file_with_the_newest_row_first(dates):
    ordered = ROWS[:240].assign(**dates)
    LPIV(ordered, "y", "x", "z", horizons=[1]).fit()
    with pytest.warns(WeakIVWarning, match="newest to the oldest.*Sort"):
        LPIV(ordered[::-1].reset_index(drop=True), "y", "x", "z", horizons=[1])


@pytest.mark.parametrize("frame", [SERIES, SERIES.set_index("date")], ids=["column", "index"])
def test_a_kernel_or_a_shift_on_shuffled_rows(frame):
    with pytest.warns(WeakIVWarning, match="By 'date', the rows run out of order"):
        model(FORMULA, frame.sort_values("y")).fit(**lags(12))
    with pytest.warns(WeakIVWarning, match="out of order|Dropped") as caught:
        model("y ~ 1 + w.shift(1) + [x ~ z]", frame.sort_values("y"))
    assert any("out of order" in str(note.message) for note in caught)


@pytest.mark.filterwarnings("ignore:There are missing")
def test_linearmodels_fits_of_a_clustered_series_with_a_gap():
    frame = SERIES.assign(y=SERIES.y.mask(SERIES.index == 50))
    res = LPIV(frame, "y", "x", "z", horizons=[2]).fit(cov_type="clustered", clusters="g").at(2)
    assert_allclose(res.tsls.std_errors, res.std_errors)
    assert res.liml.nobs == res.nobs
    assert res.f_statistic.stat == pytest.approx(res.tstats["x"] ** 2)


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_daily_dates_with_no_frequency():
    days = pd.DatetimeIndex(list(pd.date_range("2001-01-01", periods=240)))
    assert LPIV(ROWS[:240].set_axis(days), "y", "x", "z", horizons=[1]).fit().irf.nobs[1] == 239


# Labels


def clustered_by(labels):
    return model(FORMULA, ROWS.assign(g=labels)).fit(**by("g"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Firm {}", "Firm\u00a0{}"),
        ("Firm {}", "Firm  {}"),
        ("Firm {}", "FIRM {}"),
        ("firm{}", "Firm{}"),
        ("Caf\u00e9 {}", "Cafe\u0301 {}"),
        ("Firm {}", "Firm\u200b {}"),
        ("Firm {}", "\ufeffFirm {}"),
        ("{}", "{:03}"),
    ],
)
def test_labels_that_only_look_different(first, second):
    labels = [(first if row < 1200 else second).format(g) for row, g in enumerate(ROWS.g)]
    with pytest.warns(WeakIVWarning, match="in 'g' count as different groups"):
        clustered_by(labels)


@pytest.mark.parametrize("mark", ["..", "-", "?", "n.a.", "#VALUE!", "unknown"])
def test_a_lone_mark_among_numeric_labels(mark):
    with pytest.warns(WeakIVWarning, match="in 'g' looks like a missing value"):
        clustered_by(ROWS.g.astype(str).mask(ROWS.g == 3, mark))


def test_generated_codes_may_differ_by_case_alone():
    codes = np.array([f"{stem}{j}" for j in range(20) for stem in ("aBc", "AbC")])
    assert clustered_by(codes[ROWS.g]).n_clusters == (40,)


@pytest.mark.parametrize(
    "pattern",
    [
        "\u00a5{:.1f}",
        "\u20b9 {:.1f}",
        "R${:.1f}",
        "{:.1f}k",
        "{:.0f} kg",
        "{:.0f}\u2019000",
        "USD {:.2f}",
        "{:.1f} km/h",
    ],
)
def test_numbers_with_units_never_become_dummies(pattern):
    with pytest.raises(ValueError, match="'w' is text but mostly holds numbers"):
        model(FORMULA, ROWS.assign(w=[pattern.format(50 + 9 * w) for w in ROWS.w]))


@pytest.mark.parametrize(
    ("pattern", "count"), [("Firm {}", 40), ("Q{}", 4), ("{} cyl", 5), ("{}th", 40), ("19{}0s", 5)]
)
def test_names_that_hold_a_number_are_categories(pattern, count):
    frame = ROWS.assign(w=[pattern.format(g % count) for g in ROWS.g])
    assert model(FORMULA, frame).fit().n_controls == count


@pytest.mark.parametrize("pattern", ["\u2212{:.2f}", "({:.2f})", "{:.2f}-"])
def test_the_advice_keeps_the_sign(pattern):
    text = [pattern.format(-w) if w < 0 else f"{w:.2f}" for w in ROWS.w]
    with pytest.raises(ValueError, match="the sign will be lost"):
        model(FORMULA, ROWS.assign(w=text))


@pytest.mark.parametrize("scale", [1, 10_000])
def test_a_row_of_units_is_the_value_that_is_named(scale):
    text = ["kg", *(f"{scale * w:.2f}" for w in ROWS.w[1:])]
    with pytest.raises(ValueError, match=r"value 'kg'.*skiprows"):
        model(FORMULA, ROWS.assign(w=text))


# Precision


@pytest.mark.parametrize(
    ("size", "degree", "others", "levels", "std_error"),
    [
        ((50, 15), 3, ["t"], 211, ".03860"),
        ((40, 10), 4, [], 200, ".08811"),
        ((40, 10), 3, ["t"], 166, ".08317"),
        ((40, 10), 4, ["t"], 205, None),
    ],
)
def test_unit_trends_in_calendar_years(size, degree, others, levels, std_error):
    def fit(origin):
        frame = panel(*size)
        powers = {f"p{j}": (origin + frame.t) ** j for j in range(1, degree + 1)}
        absorb = [f"i[{','.join(powers)}]", *others]
        return model("y ~ c + [x ~ z]", frame.assign(**powers), absorb=absorb).fit()

    res = fit(1970.0)
    assert res.absorbed_df == levels
    assert_same_inference(res, fit(0.0), rtol=1e-6)
    if std_error:
        assert_digits(res.std_errors["x"], std_error)


def test_trends_with_too_few_rows_or_a_repeated_power():
    frame = (
        panel()
        .query("i < 30 or t < 3")
        .eval("p1 = 1970 + t")
        .eval("p2 = p1**2")
        .eval("p3 = p1**3")
        .eval("again = p2 / 3 - p1")
    )
    with pytest.warns(WeakIVWarning, match="30 of 330 observations are singletons"):
        res = model("y ~ c + [x ~ z]", frame, absorb="i[p1,p2,again,p3]", weights="w").fit()
    assert res.absorbed_df == 30 * 4 + 10 * 3
    assert_allclose(res.predict(data=frame), res.fitted_values, atol=1e-6)


@pytest.mark.parametrize(
    "store",
    [lambda f: f, lambda f: f.astype(float), pl.from_pandas, lambda f: dd.from_pandas(f, 3)],
    ids=["float32", "widened", "polars", "Dask"],
)
def test_shares_that_sum_to_one_in_single_precision(store):
    shares = np.random.default_rng(1).dirichlet(np.ones(3), 2400)
    frame = ROWS.assign(
        s1=shares[:, 0], s2=shares[:, 1], s3=shares[:, 2], x=ROWS.x + 2 * shares[:, 0]
    )
    with pytest.warns(WeakIVWarning, match="collinear instruments 's3'"):
        res = model("y ~ 1 + w + [x ~ s1 + s2 + s3]", store(frame.astype("float32"))).fit()
    assert_same_inference(res, model("y ~ 1 + w + [x ~ s1 + s2]", frame).fit(), rtol=1e-4)


def test_a_single_precision_column_that_the_effects_span():
    frame = panel().eval("both = (i + 1) / 7 + t / 3").astype({"both": "float32"})
    with pytest.warns(WeakIVWarning, match="collinear controls 'both'"):
        model("y ~ c + both | i + t | x ~ z", frame)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_years_square_is_kept(dtype):
    frame = panel().eval("year = 2000 + t").eval("square = year**2").astype(dtype)
    assert model("y ~ 1 + year + square + [x ~ z]", frame).fit().n_controls == 3


# Terms that fill their own gaps

GAPS = ROWS[:240].assign(
    m=lambda d: d.w.mask(d.index % 10 == 0),
    s=lambda d: pd.Series(np.where(d.w > 0, "ab", "cd")).mask(d.index % 10 == 0),
)


@pytest.mark.parametrize(
    "term",
    [
        'm.rank(na_option="bottom")',
        "np.fmax(m, 0)",
        's.str.contains("a", na=False)',
        "m.add(w, fill_value=0)",
    ],
)
def test_a_term_that_fills_its_gaps_keeps_its_rows(term):
    computed = GAPS.assign(first=eval(term, {"np": np}, dict(GAPS.items())))
    res = model(f"y ~ 1 + {term} + [x ~ z]", GAPS).fit()
    assert res.nobs == 240
    assert_same_inference(res, model("y ~ 1 + first + [x ~ z]", computed).fit())


def test_the_callers_function_is_named_where_it_loses_rows():
    def floored(values):
        return np.fmax(np.asarray(values, dtype=float), 0)

    with pytest.warns(WeakIVWarning) as caught:
        assert model("y ~ 1 + floored(m) + [x ~ z]", GAPS).fit().nobs == 216
    assert any(re.search(r"'floored\(m\)'.*compute it first", str(note.message)) for note in caught)


# Messages


@pytest.mark.parametrize("name", ["log wage", "wage.1", "class", "1st"])
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_a_name_that_needs_backticks(name, engine):
    frame = ROWS.rename(columns={"w": name})
    expected = model(f"y ~ 1 + `{name}` + [x ~ z]", frame, engine=engine).fit()
    try:
        res = model(f"y ~ 1 + {name} + [x ~ z]", frame, engine=engine).fit()
    except ValueError as error:
        assert f"backticks: `{name}`" in str(error)
    else:
        assert_allclose(res.params, expected.params)


@pytest.mark.parametrize("name", ["\u00b5g", "n\u00ba", "m\u00b2"])
@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_a_name_is_read_as_written(name, engine):
    frame = ROWS.assign(no=ROWS.e, m2=ROWS.e).rename(columns={"w": name})
    res = model(f"y ~ 1 + {name} + [x ~ z]", frame, engine=engine).fit()
    assert res.params[name] == pytest.approx(model(FORMULA, ROWS).fit().params["w"])


def test_formulaic_errors_have_no_colour_codes():
    with pytest.raises(ValueError, match="Cannot read") as caught:
        model("y ~ 1 + w e + [x ~ z]", ROWS, engine="formulaic")
    assert "\x1b" not in str(caught.value)


def test_statas_missing_values(tmp_path):
    ROWS.assign(w=ROWS.w.mask(ROWS.index == 3)).to_stata(tmp_path / "rows.dta")
    with pytest.raises(ValueError, match=r"'w'.*convert_missing=False"):
        model(FORMULA, pd.read_stata(tmp_path / "rows.dta", convert_missing=True))


@pytest.mark.parametrize("wrap", ["pandas", "polars", "dataset"])
def test_other_frames(wrap):
    from pyarrow import dataset

    frames = {
        "pandas": narwhals.from_native(ROWS),
        "polars": narwhals.from_native(pl.from_pandas(ROWS)),
        "dataset": dataset.dataset(pa.Table.from_pandas(ROWS)),
    }
    assert_same_inference(
        model(FORMULA, frames[wrap]).fit(**by("g")), model(FORMULA, ROWS).fit(**by("g"))
    )


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_spreadsheet_finds_a_formula(delimiter):
    name = f"a{delimiter}=f()"
    text = (
        model(f"y ~ 1 + w + [`{name}` ~ z]", ROWS.rename(columns={"x": name}))
        .fit()
        .summary()
        .as_csv()
    )
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert not any(cell.startswith("=f") for cell in cells)
