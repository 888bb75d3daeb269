"""Card's data and the six shapes of sets, against a separate implementation's values."""

import pytest
from designs import assert_digits, shape_model

CARD = {
    "educ": (
        "5997.9737 523.26323 11.921454",
        ".00254839 .00257547 .00257804",
        ".088336 .445737 .088180 .446937 .088162 .446956",
    ),
    "exper": (
        "31401.813 46.315502 3.729591",
        ".148257 .154919 .154928",
        "-.071123 .080750 -.073965 .082991 -.073972 .082992",
    ),
    "expersq": (
        "inf 32.537470 2.993024",
        ".212624 .223910 .223910",
        "-.002062 .005860 -.002170 .006000 -.002170 .006000",
    ),
    "black": (
        "inf 547.39992 294.88727 3.024858",
        ".219233 .220374 .220374",
        "-.171099 .358022 -.171903 .359808 -.171903 .359808",
    ),
}
SHAPES = {
    "three_pieces": ("-inf .667673 .905808 1.185781 1.391307 inf", "-inf inf"),
    "two_bounded": ("-.365416 1.245137 1.323258 5.538277", "-inf inf"),
    "far_endpoint": (".052903 330.174632", "-inf -30.225923 .010606 inf"),
    "empty": ("", "-1.216365 .520455"),
    "two_rays": ("-inf .337938 .417154 inf", "-inf inf"),
    "whole_line": ("-inf inf", "-inf inf"),
}


@pytest.mark.parametrize("target", CARD)
def test_card_tests_and_sets(card_model, target):
    roots, pvalues, sets = CARD[target]
    fits = [card_model.fit(target, critical_values=kind) for kind in ("hw", "gkm", "chi2")]
    assert_digits(fits[0].ar.roots, roots)
    assert_digits([fit.ar.pval for fit in fits], pvalues)
    assert_digits(fits[0].critical_value_table.pval[:3], pvalues)
    assert_digits([fit.conf_set().intervals for fit in fits], sets)


def test_card_schooling(card_model):
    res = card_model.fit()
    assert (res.nobs, res.ar.df, res.ar.null, res.ar.reject) == (3010, 2, "educ = 0", True)
    assert_digits([res.params["educ"], res.diagnostics.stat["cragg_donald_f"]], ".152366 2.525936")
    assert_digits(res.critical_value_table.loc["hw"][:3], "4.596313 5.979926 9.192548")
    assert_digits([res.ar.critical_value, res.ar.conditioning_stat], "5.979926 523.26323")
    assert_digits(res.concentration_interval().intervals, "0.000000 15.070148")
    assert_digits(res.size_distortion_interval().intervals, ".016 .95")
    assert repr(res.conf_set()) == "[0.0883, 0.4457]"


def test_card_kronecker(card_model):
    res = card_model.fit("educ", cov_type="kronecker")
    assert_digits([res.ar.stat, res.ar.pval], "14.687697 .00063521")
    assert_digits(res.conf_set().intervals, ".102987 .371325")
    assert_digits(card_model.fit(cov_type="kronecker", whiten=False).ar.stat, "16.554145")


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(name):
    for kind, ends in zip(("hw", "chi2"), SHAPES[name], strict=True):
        assert_digits(shape_model(name).fit("x1", critical_values=kind).conf_set().intervals, ends)
