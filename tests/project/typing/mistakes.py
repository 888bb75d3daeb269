"""A type checker must refuse every line of the function."""

from weakiv import LPIV, LPIVResults, SubvectorARResults, WeakIVModel, compare


def mistakes(model: WeakIVModel, res: SubvectorARResults, lp: LPIVResults) -> None:
    model.fit(cov_type="robsut")
    model.fit(cov_type="clustered", cluster="firm")
    model.fit(small_sample="CR3")
    model.fit(critical_values="conditonal")
    model.fit(cov_type="conley", cutoff="50")
    model.fit(debiased="yes")
    WeakIVModel.from_formula("y ~ [x ~ z]", None, weight_type="fweight")
    res.conf_set(method="anderson-rubin")
    res.bias_interval(method="ar")
    res.summary(methods=["wald"])
    print(res.parms)
    print(res.ols.parms)
    compare([res], method="best")
    LPIV(None, "y", "x", "z", response="levels")
    lp.band(state="both")
