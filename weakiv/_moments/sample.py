"""What describes a model's data. It holds no row, and can exist without any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from weakiv._cached import cached_property
from weakiv._moments.reduced_form import ReducedForm
from weakiv._moments.tsls import TwoStage, two_stage
from weakiv._numerics.arrays import invert_upper
from weakiv._typing import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """The names, counts and moments of a model's variables.

    Attributes
    ----------
    control_means
        The controls' products with the weighted constant of length one.
    outcome_means, total_squares
        For each of [Y y], its mean, and its sum of squares about that; NaN for a sparse dummy.
    weight_type
        "analytic" or "frequency"; empty if there are no weights.
    slopes
        For each of the `effects` that is a slope by group: the group's name, and the variable's.
    dropped, unidentified
        The collinear columns, and why a control's coefficient cannot be a target.
    """

    reduced_form: ReducedForm
    dependent: str
    controls: tuple[str, ...]
    instruments: tuple[str, ...]
    endog: tuple[str, ...]
    control_means: Array
    total_squares: Array
    outcome_means: Array
    n_rows: int
    n_dropped: int = 0
    effects: tuple[str, ...] = ()
    slopes: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    weight_type: str = ""
    formula: str | None = None
    dropped: tuple[str, ...] = ()
    unidentified: Mapping[str, str] = field(default_factory=dict)
    variable_labels: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the coefficients."""
        return self.controls + self.endog

    @property
    def has_rows(self) -> bool:
        """Whether it has observations, and does not rest on reported estimates."""
        return self.reduced_form.n_observations is not None

    @property
    def nobs(self) -> int:
        return self.reduced_form.nobs

    @property
    def df_resid(self) -> int:
        """Residual degrees of freedom of the structural equation."""
        return self.nobs - len(self.names) - self.reduced_form.absorbed_df

    @cached_property
    def tsls(self) -> TwoStage:
        return two_stage(self.reduced_form)

    @cached_property
    def constant_weights(self) -> Array:
        """The combination of the controls that comes nearest to the constant."""
        size = len(self.controls)
        inverse = invert_upper(self.reduced_form.factor[:size, :size])
        return inverse @ (inverse.T @ self.control_means)

    @property
    def has_constant(self) -> bool:
        """Whether the controls or the absorbed effects span a constant."""
        return bool(self.effects or self.constant_weights @ self.control_means > 1 - 1e-7)
