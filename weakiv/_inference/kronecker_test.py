"""The KPST test that a covariance is a Kronecker product (Guggenberger, Kleibergen and Mavroeidis).

The formula follows the description of their test as a Kleibergen-Paap rank test. It has not been
checked against the authors' own output.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from weakiv._caveats.record import warn
from weakiv._display import Displayed, pvalue_text
from weakiv._errors import NotAvailableError
from weakiv._moments.higher_moments import crossed_moments, product_moments
from weakiv._moments.reduction import Reduction
from weakiv._typing import Array

_MOST_TERMS = 3000
_ROWS_PER_DF = 40


@dataclass(frozen=True, repr=False)
class KroneckerTest(Displayed):
    """
    The KPST test that the covariance of the scores is a Kronecker product.

    Attributes
    ----------
    stat, pval : float
        The test as published, which rejects too often in small samples.
    df : int
    uncentred_stat, uncentred_pval : float
        Its uncentred form, which is conservative there.

    Examples
    --------
    >>> import weakiv
    >>> from linearmodels.datasets import card
    >>> formula = "lwage ~ 1 + [educ ~ nearc2 + nearc4]"
    >>> res = weakiv.WeakIVModel.from_formula(formula, card.load()).fit()
    >>> res.kronecker_test().df
    4
    """

    stat: float
    pval: float
    df: int
    uncentred_stat: float
    uncentred_pval: float

    def _lines(self) -> tuple[str, dict[str, str]]:
        return "KPST test of a Kronecker covariance", {
            "Statistic": f"{self.stat:.3f}",
            "Degrees of freedom": str(self.df),
            "P-value": pvalue_text(self.pval),
            "P-value, uncentred": f"{pvalue_text(self.uncentred_pval)} (conservative)",
        }


def kronecker_test(data: Reduction) -> KroneckerTest:
    """The test that the mean of a_i b_i' has rank one.

    a_i = vech(V_i V_i') and b_i = vech(Z_i Z_i'), where V and Z are the whitened residuals and
    instruments. Let L2 and N2 hold all singular vectors of that mean but the leading pair, and g_i
    = L2'a_i x N2'b_i, a Kronecker product. Then

        KPST = n mean(g)' cov(g)^-1 mean(g),

    on (dim a - 1)(dim b - 1) degrees of freedom. The uncentred form is KPST / (1 + KPST / n).
    """
    reduced_form = data.reduced_form
    nobs = data.n_nonsingleton
    vectors = [reduced_form.axes(reduced_form.n_exogenous), reduced_form.instruments()]
    count = vectors[0].shape[1]
    edge = count * (count + 1) // 2
    if (edge - 1) * (
        reduced_form.n_instruments * (reduced_form.n_instruments + 1) // 2 - 1
    ) > _MOST_TERMS:
        raise NotAvailableError(
            f"kronecker_test would have over {_MOST_TERMS:,} restrictions with "
            f'{reduced_form.n_instruments} instruments. Use cov_type="robust", which assumes none.'
        )
    moments = data.total(product_moments, vectors, count, np.sqrt(2))[1]
    first = _span(moments[:edge, :edge])
    second = _span(moments[edge:, edge:])
    df = (first.shape[1] - 1) * (second.shape[1] - 1)
    if not df:
        raise NotAvailableError(
            "kronecker_test has nothing to test: with one instrument or one residual every "
            'covariance is a Kronecker product. cov_type="kronecker" and "robust" both apply.'
        )
    if nobs <= df:
        raise NotAvailableError(
            f"kronecker_test needs more observations than its {df} restrictions; there are {nobs}. "
            "Use "
            'cov_type="robust".'
        )
    left, _, right = np.linalg.svd(first.T @ moments[:edge, edge:] @ second)
    sums, products = data.total(
        crossed_moments, vectors, count, (first @ left[:, 1:]).T, right[1:] @ second.T
    )
    uncentred = float(sums @ np.linalg.lstsq(products, sums, rcond=1e-13)[0])
    stat = uncentred / max(1 - uncentred / nobs, 1e-16)
    if nobs < _ROWS_PER_DF * df:
        warn(
            "kronecker-test-few-rows",
            f"With {nobs:,} observations for {df} restrictions, kronecker_test rejects too often.",
            "Prefer its uncentred_pval.",
        )
    return KroneckerTest(
        stat=stat,
        pval=float(special.chdtrc(df, stat)),
        df=df,
        uncentred_stat=uncentred,
        uncentred_pval=float(special.chdtrc(df, uncentred)),
    )


def _span(gram: Array) -> Array:
    """An orthonormal basis of the range of a Gram matrix. Dummy instruments lower its rank."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > 1e-11 * values[-1]]
