"""Calls that a type checker must pass."""

import numpy as np
import pandas as pd
from scipy import sparse

from weakiv import LPIV, WeakIVModel, compare, from_estimates

rows = pd.DataFrame()
model = WeakIVModel.from_formula("y ~ 1 + [x ~ z]", rows, absorb=["a", "b"], engine="formulaic")
WeakIVModel(rows["y"], sparse.csr_matrix((3, 3)), np.ones(3), sparse.csc_array((3, 3)))
res = model.fit(["x", "w"], {"x": 1.0, "w": 0.0}, cov_type="clustered", clusters=["a", "b"])
model.fit(cov_type="conley", coordinates=["lat", "lon"], cutoff=50, kernel="bartlett")
model.fit(cov_type="shift-share", shares=sparse.csr_array((3, 3)), shocks=[1.0, 2.0, 3.0])
model.fit(cov_type="kernel", bandwidth=4, debiased="stata", small_sample="score")
model.fit(**res.recommendation().options)
lower: float = res.conf_set("x", method="auto").lower
pval: float = res.test({"x": 1.0}, "x", method="clr").pval + res.sargan.pval
res.summary(methods=["ar", "clr"], brief=True).as_latex(booktabs=True)
res.plot(method=["ar", "late"])
res.lewis_mertens(criterion="relative")
compare({"A": {"OLS": res.ols, "IV": res}}, digits={None: 3}, rows={"a": {"IV": 1}}).save("t.md")
lp = LPIV(rows, "y", "x", "z", lags={"y": 2}, response="difference").fit(bandwidth=lambda h: h + 1)
reject: bool = lp.test_path(state="difference").reject
lp.summary(brief=True)
from_estimates([0.1], [0.2], std_errors=([0.1], [0.1]), correlation=0).conf_set()
