"""Homoskedastic errors."""

from __future__ import annotations

from weakiv._covariance.base import Covariance


class Unadjusted(Covariance):
    name = "unadjusted"
    aliases = ("homoskedastic", "homo", "homoskedasticcovariance")
    family = "homoskedastic"
    homoskedastic = True
    description = "unadjusted (homoskedastic)"
    caveat = 'Errors are assumed homoskedastic; IV2SLS\'s default is "robust".'
