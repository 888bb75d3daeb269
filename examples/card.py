"""The return to schooling in Card's (1995) data, with three endogenous regressors."""

from linearmodels.datasets import card

from weakiv import WeakIVModel

data = card.load().assign(agesq=lambda d: d.age**2)
formula = (
    "lwage ~ 1 + black + smsa + south + [educ + exper + expersq ~ nearc2 + nearc4 + age + agesq]"
)
results = WeakIVModel.from_formula(formula, data).fit("educ")
print(results.summary())
