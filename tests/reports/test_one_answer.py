"""A report depends on the fit's inputs alone, and agrees with every other report."""

import ast
import contextlib
import inspect
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import draw, panel, words
from hypothesis import given
from hypothesis import strategies as st
from studies import ROBUST, by, lags, load

import weakiv
from weakiv import LPIV, WeakIVModel, compare
from weakiv._inference.methods.registry import METHODS
from weakiv._report.cells import number

pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")
model = WeakIVModel.from_formula
SPARE = "y ~ 1 + c + [x ~ z + z2]"
FIRMS = panel(24, 6).eval("x2 = z2 + x / 2 + w")
FIRMS[["lat", "lon"]] = np.random.default_rng(0).uniform([50, 0], [60, 20], (144, 2))


def shift_share():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(40, 0.2), 144)
    shocks = rng.normal(size=40)
    rows = FIRMS.assign(z=shares @ shocks).eval("x = x + 9 * z")
    exposure = {"cov_type": "shift-share", "shares": shares, "shocks": shocks}
    return model("y ~ 1 + c + [x ~ z]", rows).fit(**exposure)


FITS = {
    "unadjusted": lambda: model(SPARE, FIRMS[:20]).fit(),
    "kronecker": lambda: model(SPARE, FIRMS[:40]).fit(cov_type="kronecker"),
    "robust": lambda: model("y ~ 1 + c + [x ~ z]", FIRMS, weights="w").fit(**ROBUST),
    "two regressors": lambda: model("y ~ 1 + c + [x + x2 ~ z + z2]", FIRMS).fit(**ROBUST),
    "many instruments": lambda: model("y ~ c | t | x ~ z + C(i)", panel(31, 8)).fit(**ROBUST),
    "clustered": lambda: model("y ~ 1 + c + w + [x ~ z + z2]", FIRMS).fit(**by("i")),
    "two-way": lambda: model(SPARE, FIRMS).fit(**by("g", "t")),
    "kernel": lambda: model(SPARE, FIRMS[["y", "c", "x", "z", "z2"]]).fit(**lags(3)),
    "driscoll-kraay": lambda: model(SPARE, FIRMS, panel=("i", "t")).fit(cov_type="driscoll-kraay"),
    "shift-share": shift_share,
    "conley": lambda: model(SPARE, FIRMS).fit(
        cov_type="conley", coordinates=["lat", "lon"], cutoff=150
    ),
}
REPORTS = [
    lambda res: res.summary().as_text(),
    lambda res: res.summary(brief=True).as_text(),
    lambda res: res.write_up(),
    lambda res: res.references(),
    lambda res: compare([res], stars=True).as_text(),
    repr,
]


def looks_around(res):
    """A call of every public name, and of each method on a regressor and on a control."""

    def use(name):
        member = getattr(res, name)
        return member() if inspect.ismethod(member) else member

    names = [name for name in dir(res) if not name.startswith("_") and name != "remove_data"]
    calls = [lambda name=name: use(name) for name in names]
    for method in METHODS:
        calls += [lambda t=t, m=method.name: res.conf_set(t, method=m) for t in ("x", "c")]
    return [*calls, lambda: res.summary("all"), lambda: res.sensitivity((0, 0.1), "z")]


@pytest.mark.parametrize("seed", [0, *(pytest.param(j, marks=pytest.mark.slow) for j in (1, 2))])
@pytest.mark.parametrize("name", FITS)
def test_no_order_of_calls_changes_a_report(name, seed):
    expected = [report(FITS[name]()) for report in REPORTS]
    res = FITS[name]()
    rng = np.random.default_rng(seed)
    calls = looks_around(res)
    # The first seed takes a third of the calls, so that the quick tests stay quick.
    for j in rng.permutation(len(calls))[: None if seed else len(calls) // 3]:
        with contextlib.suppress(ValueError, TypeError, AttributeError):
            calls[j]()
        if rng.random() < 0.03:
            which = rng.integers(len(REPORTS))
            assert REPORTS[which](res) == expected[which]
    plt.close("all")
    assert [report(res) for report in REPORTS] == expected
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    assert [report(res) for report in REPORTS[:-1]] == expected[:-1]


def test_the_warnings_of_controls_do_not_change_what_is_reported():
    rows = load("card").eval("cell = 2 * region + smsa66")
    formula = "lwage ~ 1 + exper + expersq + black + south + [educ ~ nearc2 + nearc4]"
    res = model(formula, rows).fit(**by("cell"))
    with pytest.warns(weakiv.WeakIVWarning, match="unreliable"):
        res.to_frame()
    assert "is [0.116, 0.463]" in res.write_up()
    assert "unreliable" not in res.write_up() + str(res.summary()) + str(compare([res]))
    assert "unreliable" in str(res.summary("all")) and "unreliable" in str(compare([res], "all"))


def test_a_methods_warning_goes_with_its_set():
    res = FITS["robust"]()
    cases = ("tf", "has no small-sample correction"), ("jackknife", "jackknife test")
    for method, warning in cases:
        with pytest.warns(weakiv.WeakIVWarning, match=warning):
            res.conf_set(method=method)
        assert warning in words(compare([res], method=method))
        assert warning in res.write_up(method=method)
        assert warning not in words(compare([res])) + res.write_up()


def series(length, direct=0.0):
    z, z2, u, v = np.random.default_rng(0).normal(size=(4, length))
    x = z + z2 + u + v
    return pd.DataFrame({"z": z, "z2": z2, "x": x, "y": x + u + direct * z2})


def test_a_projection_reports_the_set_of_its_horizon():
    agreeing, disagreeing = (
        LPIV(series(240, direct), "y", "x", ["z", "z2"], horizons=[0]).fit(bandwidth=4)
        for direct in (0.0, 0.22)
    )
    clr = agreeing.at(0).conf_set(method="clr")
    assert str(clr) in agreeing.at(0).summary().tables[1].as_text()
    assert str(clr) in agreeing.summary().tables[1].as_text()
    for report in (disagreeing.summary(), disagreeing.at(0).summary()):
        assert "the model is rejected" in words(report)


def test_a_projection_reads_an_unbounded_set_as_its_horizon_does():
    short = LPIV(series(40), "y", "x", ["z", "z2"], horizons=[0]).fit(bandwidth=30)
    for report in (short.summary(), short.at(0).summary()):
        assert "there are too few effective" in words(report)
        assert "arbitrarily large" not in words(report)


def test_a_projections_summary_ignores_what_was_read_of_it():
    rows = series(70).assign(s=np.arange(70) // 7 % 2)
    res = LPIV(rows, "y", "x", "z", horizons=[0, 1], state="s").fit()
    expected = res.summary().as_text()
    assert len(res.difference) == 2
    res.at(1, 0).to_frame()
    res.at(1, 1).conf_set(method="tf")
    assert res.summary().as_text() == expected


def test_no_layout_names_a_method():
    names = {method.name for method in METHODS}
    for path in (Path(weakiv.__file__).parent / "_summaries").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not (isinstance(node, ast.Constant) and node.value in names), path
            if isinstance(node, ast.ImportFrom) and node.module.endswith("methods.registry"):
                assert [alias.name for alias in node.names] == ["find_method"], path


OPTIONS = [
    {},
    {"alpha": 0.1, "critical_values": "gkm"},
    {"cov_type": "kronecker", "whiten": False},
    ROBUST,
    ROBUST | {"small_sample": "none", "critical_values": "chi2"},
    by("g"),
    by(np.arange(240) % 9),
    by("g", "cell"),
    lags(3),
]


@pytest.mark.slow
@given(st.integers(0, 9999), st.sampled_from(OPTIONS), st.sampled_from([1, 1, 1, 2]), st.booleans())
def test_every_report_gives_the_recommended_set(seed, options, m, is_panel):
    rng = np.random.default_rng(seed)
    k = rng.choice([m, m + 2, 9 if m > 1 else 32])
    shape = {"invalid": rng.choice([0, 8]), "heteroskedastic": seed % 2, "strength": 5}
    rows = draw(seed, n=240, m=m, k=k, **shape).frame()
    rows = rows.assign(g=np.arange(240) // 3, cell=np.arange(240) % 20, w=rng.uniform(1, 3, 240))
    rows.loc[[5, 77], "c1"] = np.nan
    block = f"[{' + '.join(rows.filter(like='x'))} ~ {' + '.join(rows.filter(like='z'))}]"
    settings = {"weights": "w", "absorb": "cell"} if is_panel else {}
    built = model(f"y ~ 1 + c1 + c2 + {block}", rows, **settings)
    res = built.fit(**options)
    found = res.recommendation()
    if found.method is None:
        with pytest.raises(weakiv.NotAvailableError, match="can be recommended"):
            res.conf_set(method="auto")
        assert "No robust test of x1 can be recommended" in words(res.summary())
        return

    for arguments in (found.options, options | found.options):
        again = built.fit(**arguments)
        assert again.conf_set(found.target, method=found.method) == found.conf_set
        assert again.test(method=found.method).pval == found.pval
    assert res.conf_set(method="auto") == found.conf_set
    assert res.test(method="auto").pval == found.pval
    assert res.profile([0.0], method="auto").pval.item() == pytest.approx(found.pval)
    table = compare([res], method="auto")
    for frame in (res.to_frame(None, method="auto"), table.to_frame()):
        row = frame.iloc[0]
        assert (row.robust_set, row.robust_pval) == (found.conf_set, found.pval)
        assert (row.estimator, row.method) == (found.estimator, found.method)
        assert [row.estimate, row.std_error] == pytest.approx([found.estimate, found.std_error])

    shown = str(found.conf_set)
    advice = res.summary().extra_txt.splitlines()[-1]
    assert advice == res.summary(brief=True).extra_txt.splitlines()[-1]
    assert all(piece in res.summary().tables[1].as_text() for piece in shown.split(" U "))
    assert f'conf_set("x1", method="{found.method}")' in advice
    paragraph = res.write_up()
    assert shown in paragraph.replace("the whole real line", "(-inf, inf)")
    for caveat in found.caveats:
        # The paragraph's one sentence on extensions also lists those of its other sets.
        subject, *disclosure = re.split(" is an extension| are extensions", caveat)
        parts = re.split(", | and ", subject) if disclosure else []
        assert all(part[1:] in paragraph for part in parts)
        assert (disclosure[0] if disclosure else caveat) in paragraph
    titles = (words(ax.get_title()) for ax in (res.plot(method="auto"), res.plot()))
    assert all(shown in text for text in (words(table), words(compare([res])), *titles))
    assert found.strength is None or number(found.strength.stat, 2) in words(table)
    plt.close("all")
