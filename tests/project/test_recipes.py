"""The two recipes of CONTRIBUTING.md, followed step by step for toy covariances and toy tests."""

import pickle
import re
from pathlib import Path
from typing import ClassVar

import direct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from designs import assert_inverts, draw, words

import weakiv
from weakiv._api.compare import compare
from weakiv._api.model import WeakIVModel
from weakiv._covariance.kernel import Kernel
from weakiv._covariance.needs import NumericColumns, PairedLabels
from weakiv._covariance.registry import COVARIANCES
from weakiv._covariance.sandwich import Sandwich
from weakiv._errors import NotAvailableError, WeakIVWarning, check_count
from weakiv._findings.records import Statistic
from weakiv._findings.statistics import strength_statistics
from weakiv._inference.anderson_rubin.robust import RobustAndersonRubin
from weakiv._inference.methods.base import Option, PencilMethod
from weakiv._inference.methods.registry import METHODS
from weakiv._inference.pencil import on_circle
from weakiv._inference.procedure import Evaluation, Procedure
from weakiv._moments.scores import ScoreProducts
from weakiv._report.citations import bibliography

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
        position = self.data.source.require_in_memory(purpose).numbers["position"][:, 0]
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


class Dyadic(Sandwich):
    """Pairs, whose errors are correlated if they share a member. It declares the least it can."""

    name = description = "dyadic"
    needs = (PairedLabels("members"),)
    sources = ("aronow2015",)

    def __init__(self, data, options):
        super().__init__(data, options)
        self.link = share_a_member(
            *(group.codes for group in data.source.require_in_memory("Dyads").groups)
        )

    def sum_scores(self, residuals, instruments):
        self.scores = self.data.row_scores("Dyads", residuals, instruments)
        products = self.scores.values @ self.link @ self.scores.values.T
        return [ScoreProducts(products, self.scores.leverages @ self.scores.leverages)]


def share_a_member(*columns):
    return 1.0 * np.any([np.equal.outer(a, b) for a in columns for b in columns], axis=0)


class BoundedLikelihoodRatio(Procedure):
    """Wang and Zivot's test: AR less its minimum, against chi-squared on all instruments."""

    def __init__(self, pencil, settings):
        self.pencil = pencil
        self.plain = RobustAndersonRubin(pencil, settings)
        self.distribution = self.plain.distribution
        self.least = self.plain.evaluate(on_circle(np.linspace(-1.57, 1.57, 20_001))).stat.min()

    def evaluate(self, directions):
        excess = self.plain.evaluate(directions).stat - self.least
        return Evaluation.unconditional(np.maximum(excess, 0.0))


class LRMethod(PencilMethod):
    """It too declares the least it can."""

    name = "lr"
    label = "LR"
    title = "Wang-Zivot"
    procedures: ClassVar = {"robust": BoundedLikelihoodRatio}


@pytest.fixture
def registered():
    COVARIANCES.extend([AlongALine, Dyadic])
    METHODS.extend([ShrunkMethod(), LRMethod()])
    yield
    del COVARIANCES[-2:], METHODS[-2:]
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
    assert shown in summary and "Shrunk Anderson-Rubin test" in summary
    assert shown in words(compare([res], method="shrunk"))
    assert shown in res.plot(method="shrunk").get_title()


def test_a_local_projection_passes_on_only_the_options_that_were_given(monkeypatch):
    seen = []
    monkeypatch.setattr(
        Kernel,
        "read_options",
        lambda config, read=Kernel.read_options: seen.append(dict(config)) or read(config),
    )
    weakiv.LPIV(FRAME, "y", "x1", "z1", horizons=[0]).fit(bandwidth=3)
    assert seen[0] == {"bandwidth": 3}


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


# The first column lacks the first names, so codes that were made apart would not match.
COUNTRIES = np.array([f"country {j}" for j in range(200)], dtype=object)
TRADE = draw(0, n=600, m=1, k=2)
DYADS = TRADE.frame().assign(
    seller=np.random.default_rng(1).choice(COUNTRIES[50:], 600),
    buyer=np.random.default_rng(2).choice(COUNTRIES[:150], 600),
)
DYADIC = {"cov_type": "dyadic", "members": ["seller", "buyer"]}


def test_dyads_are_linked_by_their_labels(registered):
    res = WeakIVModel.from_formula(FORMULA, DYADS).fit(**DYADIC)
    y, _, Z = direct.partialled(TRADE)
    link = share_a_member(DYADS.seller.to_numpy(), DYADS.buyer.to_numpy())
    assert res.ar.stat == pytest.approx(direct.robust_statistic(y, Z, link))
    with pytest.raises(ValueError, match="members must have two columns"):
        res.model.fit(cov_type="dyadic", members="seller")


def every_report(res):
    return [
        words(res.summary(methods=["lr", "ar"])),
        words(res.summary(methods=["lr"], brief=True)),
        res.write_up(method="lr"),
        words(compare([res], method="lr", stars=True)),
        res.plot(method="lr").get_title(),
        str(res.to_frame(None, method="lr").robust_set.iloc[0]),
    ]


def test_the_least_declarations_reach_every_report_and_leak_no_row(registered):
    res = WeakIVModel.from_formula(FORMULA, DYADS).fit(**DYADIC)
    reports = every_report(res)
    assert all(str(res.conf_set(method="lr")) in report for report in reports)
    assert (
        "dyadic covariance estimator (aronow2015)" in res.write_up() and "Wang-Zivot" in reports[2]
    )
    assert "% weakiv has no entry for aronow2015" in res.references()
    res.remove_data()
    stored = pickle.dumps(res)
    assert len(stored) < 25_000 and b"country" not in stored
    assert every_report(pickle.loads(stored)) == reports


@pytest.mark.filterwarnings("ignore:.*LR.* has no small-sample correction")
def test_a_test_that_declares_no_correction_is_not_called_corrected(registered):
    res = WeakIVModel.from_formula(FORMULA, FRAME).fit(cov_type="robust")
    assert (res.ar.small_sample, res.test(method="lr").small_sample) == ("cr2", "none")
    assert res.conf_set(method="lr") == res.asymptotic.conf_set(method="lr")
    summary, brief, paragraph, table = every_report(res)[:4]
    assert all(
        "has no small-sample correction" in one for one in (summary, brief, paragraph, table)
    )
    assert "CR2" not in paragraph + table


def test_a_test_that_declares_no_nuisance_regressor_is_given_none(registered):
    res = draw(0, n=3000).model().fit(cov_type="robust")
    for call in (res.test, res.conf_set, res.write_up, res.to_frame):
        with pytest.raises(NotAvailableError, match="one endogenous regressor alone"):
            call(method="lr")
    frame = WeakIVModel.from_formula(FORMULA, DYADS).fit(**DYADIC).to_frame(method="lr")
    assert list(frame.robust_set.notna()) == [False, False, False, True]


def test_every_source_that_the_package_names_has_its_entry():
    code = "".join(path.read_text("utf-8") for path in Path(weakiv.__file__).parent.rglob("*.py"))
    keys = set(re.findall(r'"([a-z]+(?:19|20)\d\d[a-z]*)"', code))
    assert len(keys) > 15 and keys <= set(bibliography())


def test_a_table_hides_no_mistyped_key(monkeypatch):
    res = WeakIVModel.from_formula(FORMULA, FRAME.assign(g=FRAME.index % 3), absorb="g").fit()
    monkeypatch.setattr("weakiv._summaries.table.lower_rows._absorbs", lambda *_: {}["mistyped"])
    with pytest.raises(KeyError):
        str(compare([res]))


def test_an_entry_may_be_laid_out_in_any_way(registered, monkeypatch):
    entry = (
        "@Article{ aronow2015 ,\n"
        "  author  = {Peter M. Aronow and Samii, Cyrus and Valentina A. Assenova},\n"
        "  year    = 2015\n}"
    )
    monkeypatch.setitem(bibliography(), "aronow2015", entry)
    res = WeakIVModel.from_formula(FORMULA, DYADS).fit(**DYADIC)
    assert "(Aronow, Samii and Assenova 2015)" in res.write_up()
    assert entry in res.references()


def test_a_new_statistic_reaches_every_report_from_one_file(monkeypatch):
    def with_partial_r2(fit):
        moments = fit.sample.reduced_form.moments(fit.sample.reduced_form.endog_positions)
        explained, left = (np.square(one[:, 0]).sum() for one in (moments.fitted, moments.residual))
        partial = Statistic("partial_r2", "Partial R2", float(explained / (explained + left)))
        return [*strength_statistics(fit), partial]

    for module in ("result", "table", "projection"):
        monkeypatch.setattr(f"weakiv._findings.{module}.strength_statistics", with_partial_r2)
    res = WeakIVModel.from_formula(FORMULA, FRAME).fit(cov_type="robust")
    expected = res.first_stage.diagnostics["partial.rsquared"].iloc[0]
    for report in (res.summary(), res.summary(brief=True), res.write_up(), compare([res])):
        assert re.search(rf"Partial R2 (is )?{expected:.3f}", words(report))
    lp = weakiv.LPIV(FRAME, "y", "x1", "z1", horizons=[0, 1]).fit()
    assert all("Partial R2" in words(report) for report in (lp.summary(), lp.write_up()))
