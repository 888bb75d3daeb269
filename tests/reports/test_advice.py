"""What the summary says to report, on published studies where that is not obvious."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from designs import assert_digits, draw, words
from studies import ROBUST, by, lags, load, logit_demand, numbered, published, study

from weakiv import WeakIVModel, WeakIVWarning, compare

model = WeakIVModel.from_formula
pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")


def notes(res, **options):
    return res.summary(**options).extra_txt.splitlines()


@pytest.mark.slow
def test_spare_instruments_call_for_clr():
    res = model(
        "guilt ~ black + white + [jail3 ~ C(judge_pre)]", published("stevenson"), absorb="bailDate"
    ).fit(**ROBUST)
    assert str(res.conf_set(method="clr")) in res.summary().tables[1].as_text()
    assert_digits([res.ar.pval, res.test(method="auto").pval], ".30 .026")
    for text in (words(compare([res])), res.plot().get_title()):
        assert "[-0.071, 0.397]" in text and "[0.019, 0.296]" in text
    plt.close("all")


@pytest.mark.parametrize(
    ("m", "k", "invalid", "options", "label", "beside"),
    [
        (1, 1, 0, ROBUST, "AR", []),
        (1, 3, 0, ROBUST, "CLR", ["LATE"]),
        (1, 3, 9, ROBUST, "LATE", ["AR"]),
        (1, 3, 0, lags(2), "CLR", []),
        (1, 30, 0, ROBUST, "LATE", ["jackknife"]),
        (2, 4, 0, ROBUST, "conditional AR", ["projection"]),
        (2, 4, 0, ROBUST | {"critical_values": "chi2"}, "conditional AR", ["projection"]),
        (2, 4, 0, {"cov_type": "unadjusted"}, "AR", []),
    ],
)
def test_the_rule(m, k, invalid, options, label, beside):
    res = draw(1, n=900, m=m, k=k, invalid=invalid).model().fit(**options)
    assert f"95% {label} set" in words(compare([res], method="auto"))
    assert list(res.recommendation().beside) == beside
    assert ("rejects the overidentifying" in " ".join(notes(res))) == bool(invalid)


def test_instruments_that_disagree_under_a_kernel_reject_the_model():
    res = draw(0, n=900, m=1, k=3, invalid=2.5, strength=9).model().fit(**lags(2))
    assert res.overidentification.pval < 0.05
    assert res.recommendation().method == "clr"
    table = compare([res], method="auto", stars=True)
    for report in (res.summary(brief=True), res.write_up(), table):
        assert "the model is rejected" in words(report)
    assert "is not offered" in words(res.summary(brief=True))
    assert "*" not in table.tables[0].as_text()


def test_a_set_that_is_too_slow_is_not_started(monkeypatch):
    monkeypatch.setattr("weakiv._findings.rule.CONDITIONAL_INSTRUMENTS", 3)
    res = draw(0, n=900).model().fit(**ROBUST)
    assert res.recommendation().options == ROBUST
    assert "is slow with so many instruments" in " ".join(notes(res))


def test_an_empty_set_gets_no_stars():
    res = draw(0, n=900, m=1, k=3, invalid=9, strength=9).model().fit(**ROBUST)
    assert res.conf_set().is_empty and res.ar.pval < 0.01
    assert "*" not in compare([res], stars=True).tables[0].as_text()


def test_an_estimate_outside_its_set_is_pointed_out():
    fits = (
        draw(seed, m=1, k=20, strength=1).model().fit(cov_type="unadjusted") for seed in range(30)
    )
    outside = []
    for res in fits:
        found = res.recommendation()
        outside.append(not found.conf_set.is_empty and found.estimate not in found.conf_set)
        assert ("lies outside the robust set" in res.write_up()) == outside[-1]
    assert any(outside)


def test_a_strong_trial_with_three_arms():
    women = published("star").query("noshow == 0 and female == 1").dropna()
    formula = "GPA_year1 ~ 1 | hsgroup | sfsp_p + ssp_p + sfp_p ~ sfsp + ssp + sfp"
    res = model(formula, women).fit(**ROBUST)
    found = res.recommendation()
    assert_digits([found.pval, res.ar.pval], ".050 .273")
    assert found.beside == {"projection": res.conf_set()}
    assert "p = 0.04996" in res.write_up() and "not peer reviewed" in res.write_up()
    assert found.strength.name in words(compare([res]))


@pytest.mark.slow
def test_the_patents_table_holds_ujive():
    formula = "log_applications ~ 1 | cell | approved ~ C(examiner)"
    res = model(formula, load("patent_examiners.csv.gz")).fit(**ROBUST)
    for table in (compare([res]), compare([res], method="auto")):
        assert all(text in words(table) for text in ("UJIVE", "0.3106", "[0.079, 0.538]"))
    assert "approved 0.3106 (0.0996)" in words(compare([res.ujive]))
    assert "LATE† set: [0.079, 0.538]" in res.plot().get_title()
    plt.close("all")


def shared_panel():
    rng = np.random.default_rng(0)
    i, t = np.divmod(np.arange(1200), 60)
    z, u = rng.normal(size=(2, 60))[:, t] + rng.normal(size=(2, 1200))
    return pd.DataFrame({"i": i, "t": t, "z": z, "x": z + u, "y": u, "w": 1 + i % 3})


@pytest.mark.parametrize("options", [{}, ROBUST, by("i")])
def test_shared_shocks_are_flagged(options):
    rows = shared_panel()
    built = model("y ~ 1 | i | x ~ z", rows, panel=("i", "t"))
    q = rows.z - rows.groupby("i").z.transform("mean")
    shared = np.square(q.groupby(rows.t).sum()).sum() / (q @ q)
    with pytest.warns(WeakIVWarning, match=f"vary {shared:.1f} times.*driscoll-kraay"):
        res = built.fit(**options)
    assert res.conf_set(method="auto") == built.fit(cov_type="driscoll-kraay").conf_set()
    assert 'cov_type="driscoll-kraay"' in notes(res)[-1]


@pytest.mark.filterwarnings("error:The units share")
@pytest.mark.parametrize(
    ("effects", "options"), [("i + t", by("i")), ("i", by("t")), ("i", by("i", "t"))]
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_errors_that_allow_for_shared_shocks_are_not(effects, options, weights):
    built = model(f"y ~ 1 | {effects} | x ~ z", shared_panel(), panel=("i", "t"), weights=weights)
    assert built.fit(**options).recommendation().options["cov_type"] == "clustered"


def test_the_advice_does_not_rest_on_a_j_that_dummies_inflate():
    switched = 0
    for seed in range(25):
        rows = draw(seed, n=200, m=1, k=2, strength=12).frame().assign(i=np.arange(200) // 2)
        dummies = model("y ~ 1 + C(i) + [x1 ~ z1 + z2]", rows).fit(**ROBUST)
        absorbed = model("y ~ 1 | i | x1 ~ z1 + z2", rows).fit(**ROBUST)
        with pytest.warns(WeakIVWarning, match="ignores that the controls take 50%"):
            assert dummies.overidentification.stat == pytest.approx(
                2 * absorbed.overidentification.stat
            )
        assert dummies.recommendation().method == absorbed.recommendation().method
        switched += dummies.overidentification.pval < 0.05 < absorbed.overidentification.pval
    assert switched


def test_an_empty_set_from_few_clusters_is_no_rejection():
    res = model(
        f"delta ~ [prices ~ {numbered('z', 20)}]", logit_demand("nevo"), absorb="product_ids"
    ).fit(**by("city_ids"))
    text = " ".join(notes(res))
    assert res.conf_set().is_empty and res.overidentification.pval > 0.1
    assert "reject the model" not in text and "model is rejected" not in text


def test_cars():
    fitted = model(
        f"delta ~ 1 + hpwt + air + mpd + space + [prices ~ {numbered('z', 8)}]", logit_demand("blp")
    )
    by_firm = " ".join(notes(fitted.fit(**by("firm_ids"))))
    assert "there are too few effective clusters" in by_firm
    assert "arbitrarily large" not in by_firm and "reject the model" not in by_firm
    by_model = notes(fitted.fit(**by("clustering_ids")), methods=["clr"])
    assert "rejects the overidentifying restrictions" in " ".join(by_model)


def test_weak_instruments_are_still_named():
    assert "arbitrarily large" in " ".join(
        notes(draw(0, m=1, k=1, strength=0.1).model().fit(**ROBUST))
    )


def test_a_form_that_was_warned_against_is_not_advised():
    formula = "cons ~ 1 + P.shift(1) + [I(WP + WG) + P ~ G + T + WG + YEAR + K1 + X.shift(1)]"
    klein = model(formula, published("klein"))
    assert 'small_sample="f"' in notes(klein.fit())[-1]
    assert klein.fit().conf_set(method="auto") == klein.fit(small_sample="f").conf_set()
    small = draw(0, n=60, m=1, k=1).model()
    uncorrected = small.fit(**ROBUST, small_sample="none")
    assert 'small_sample="auto"' in notes(uncorrected)[-1]
    assert str(small.fit(**ROBUST).conf_set()) in uncorrected.summary().tables[1].as_text()


def test_too_many_instruments_for_the_rows():
    formula = f"y ~ 0 + {numbered('x', 80)} + [d ~ {numbered('z', 140)}]"
    shown = notes(model(formula, published("eminent_domain")).fit(**ROBUST))
    assert any("recommended. 134 of 312 observations have leverage one" in note for note in shown)
    assert not any("non-zero in only" in note or 'method="ar"' in note for note in shown)


def test_the_two_strength_tests_say_which_bias_they_bound():
    res = study("Card: nearc4").fit(**ROBUST)
    assert (res.effective_f().bias, res.lewis_mertens().bias) == ("mean", "median")
