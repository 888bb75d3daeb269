"""What the summary says to report, on published studies where that is not obvious."""

import numpy as np
import pytest
from designs import assert_digits, draw
from studies import ROBUST, by, published, study

from weakiv._api.model import WeakIVModel

model = WeakIVModel.from_formula
pytestmark = pytest.mark.filterwarnings("ignore::weakiv.WeakIVWarning")


def numbered(prefix, count):
    return " + ".join(f"{prefix}{j}" for j in range(count))


def logit_demand(name):
    data = published(name)
    outside = 1 - data.groupby("market_ids").shares.transform("sum")
    return data.assign(delta=np.log(data.shares / outside))


def notes(res, **options):
    return res.summary(**options).extra_txt.splitlines()


@pytest.mark.slow
def test_spare_instruments_call_for_clr():
    res = model(
        "guilt ~ black + white + [jail3 ~ C(judge_pre)]", published("stevenson"), absorb="bailDate"
    ).fit(**ROBUST)
    assert f"CLR set for jail3, {res.conf_set(method='clr')}" in notes(res)[-1]
    assert_digits([res.ar.pval, res.test(method="clr").pval], ".30 .026")


@pytest.mark.parametrize(
    ("m", "k", "label"), [(1, 1, "AR"), (1, 3, "CLR"), (2, 4, "AR"), (1, 30, "jackknife")]
)
@pytest.mark.parametrize("invalid", [0, 3])
def test_the_rule_reads_the_design_and_not_the_outcome(m, k, label, invalid):
    res = draw(0, n=900, m=m, k=k, invalid=invalid).model().fit(**ROBUST)
    assert f"95% {label} set" in notes(res)[-1]


def test_an_empty_set_from_few_clusters_is_no_rejection():
    res = model(
        f"delta ~ [prices ~ {numbered('z', 20)}]", logit_demand("nevo"), absorb="product_ids"
    ).fit(**by("city_ids"))
    text = " ".join(notes(res))
    assert res.conf_set().is_empty and res.overidentification.pval > 0.1
    assert "too few clusters" in text and "reject the model" not in text
    assert (
        str(res.model.fit(**by(published("nevo").city_ids), small_sample="score").conf_set())
        in notes(res)[-1]
    )


def test_cars():
    fitted = model(
        f"delta ~ 1 + hpwt + air + mpd + space + [prices ~ {numbered('z', 8)}]", logit_demand("blp")
    )
    by_firm = " ".join(notes(fitted.fit(**by("firm_ids"))))
    assert "unbounded because too few clusters" in by_firm
    assert "too weak" not in by_firm and "reject the model" not in by_firm
    assert "the AR set is empty" in notes(fitted.fit(**by("clustering_ids")), methods=["clr"])[-1]


def test_weak_instruments_are_still_named():
    assert "too weak" in " ".join(notes(draw(0, m=1, k=1, strength=0.1).model().fit(**ROBUST)))


def test_a_form_that_was_warned_against_is_not_advised():
    formula = "cons ~ 1 + P.shift(1) + [I(WP + WG) + P ~ G + T + WG + YEAR + K1 + X.shift(1)]"
    klein = model(formula, published("klein"))
    assert f'small_sample="f", {klein.fit(small_sample="f").conf_set()}' in notes(klein.fit())[-1]
    small = draw(0, n=60, m=1, k=1).model()
    advice = notes(small.fit(**ROBUST, small_sample="none"))[-1]
    assert f'small_sample="auto", {small.fit(**ROBUST).conf_set()}' in advice


def test_too_many_instruments_for_the_rows():
    formula = f"y ~ 0 + {numbered('x', 80)} + [d ~ {numbered('z', 140)}]"
    shown = notes(model(formula, published("eminent_domain")).fit(**ROBUST))
    assert "Report no set" in shown[-1] and "134 of 312 rows have leverage one" in shown[-1]
    assert not any("non-zero in only" in note or 'method="ar"' in note for note in shown)


def test_the_two_strength_tests_say_which_bias_they_bound():
    res = study("Card: nearc4").fit(**ROBUST)
    assert (res.effective_f().bias, res.lewis_mertens().bias) == ("mean", "median")
