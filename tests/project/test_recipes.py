"""The two recipes of CONTRIBUTING.md, followed step by step for a toy covariance and a toy test."""

from typing import ClassVar

import direct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from designs import assert_inverts, draw, words

from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel
from weakiv._covariance.needs import NumericColumns
from weakiv._covariance.registry import COVARIANCES
from weakiv._covariance.sandwich import Sandwich
from weakiv._errors import NotAvailableError, WeakIVWarning, check_count
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.methods.base import Option, PencilMethod
from weakiv._inference.methods.registry import METHODS
from weakiv._inference.procedure import Evaluation, Procedure
from weakiv._moments.scores import ScoreProducts

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


class AlongALine(Sandwich):
    """Rows on a line, whose errors are correlated up to a distance of `reach`."""

    name = "neighbours"
    needs = (NumericColumns("position"),)
    option_names = ("reach",)

    @staticmethod
    def read_options(cov_config):
        return {"reach": float(cov_config.get("reach", 1.0))}

    @property
    def description(self):
        return f"neighbours (within {self.options.specific['reach']:g})"

    def sum_scores(self, residuals, instruments):
        purpose = "A covariance of neighbours"
        scores = self.data.row_scores(purpose, residuals, instruments)
        position = self.data.source.local(purpose).numbers["position"][:, 0]
        link = triangular_link(position, self.options.specific["reach"])
        products = scores.values @ link @ scores.values.T
        return [ScoreProducts(products, scores.leverages @ scores.leverages)]


def triangular_link(position, reach):
    return np.maximum(1 - np.abs(np.subtract.outer(position, position)) / reach, 0)


class ShrunkAndersonRubin(Procedure):
    """The robust statistic, divided by the option ``shrink``."""

    def __init__(self, pencil, settings):
        self.pencil = pencil
        self.plain = RobustAndersonRubin(pencil, settings)
        self.distribution = self.plain.distribution
        self.shrink = settings.options["shrink"]

    def evaluate(self, directions):
        return Evaluation.unconditional(self.plain.evaluate(directions).stat / self.shrink)


class ShrunkMethod(PencilMethod):
    """A cautious Anderson-Rubin test."""

    name = "shrunk"
    label = "Shrunk"
    title = "Shrunk Anderson-Rubin"
    options = (Option("shrink", 1, check_count),)
    procedures: ClassVar = {"robust": ShrunkAndersonRubin}


@pytest.fixture
def registered():
    COVARIANCES.append(AlongALine)
    METHODS.append(ShrunkMethod())
    yield
    COVARIANCES.pop()
    METHODS.pop()
    plt.close("all")


SAMPLE = draw(0, m=1, k=2)
FRAME = SAMPLE.frame().assign(km=np.random.default_rng(0).uniform(0, 100, 150))
FORMULA = "y ~ 1 + c1 + c2 + [x1 ~ z1 + z2]"
OPTIONS = {"cov_type": "neighbours", "position": "km", "reach": 3}


def test_the_new_covariance_and_method_give_their_formulas(registered):
    res = WeakIVModel.from_formula(FORMULA, FRAME).fit(**OPTIONS, shrink=2)
    y, _, Z = direct.partialled(SAMPLE)
    expected = direct.robust_statistic(y, Z, triangular_link(FRAME.km.to_numpy(), 3))
    assert res.ar.stat == pytest.approx(expected)
    assert res.test(method="shrunk").stat == pytest.approx(expected / 2)
    assert_inverts(res, method="shrunk")


def test_they_reach_every_report(registered):
    res = WeakIVModel.from_formula(FORMULA, FRAME).fit(**OPTIONS, shrink=2)
    shown = str(res.conf_set(method="shrunk"))
    summary = words(res.summary(methods=["shrunk", "ar"]))
    assert "neighbours (within 3)" in summary
    assert f"Shrunk set for x1, {shown}" in summary
    assert shown in words(compare([res], method="shrunk"))
    assert shown in res.plot(method="shrunk").get_title()


def test_their_options_and_columns_are_checked(registered):
    model = WeakIVModel.from_formula(FORMULA, FRAME.assign(km=FRAME.km.mask(FRAME.index < 5)))
    with pytest.warns(WeakIVWarning, match="Dropped 5 of 150 rows.*'km'"):
        assert model.fit(**OPTIONS).nobs == 145
    with pytest.raises(ValueError, match="needs position="):
        model.fit(cov_type="neighbours")
    with pytest.raises(ValueError, match="shrink must be a whole number"):
        model.fit(**OPTIONS, shrink=0)
    with pytest.raises(NotAvailableError, match="no theory"):
        model.fit().test(method="shrunk")
