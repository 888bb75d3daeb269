"""Speed and memory against pyfixest, ivmodels and linearmodels, as ratios within one run.

python examples/benchmark.py [--data FOLDER] [--only WORD ...] [--quick]

The work is a fit and its set, on a million rows with 10 controls and 10 instruments, unless a
line says otherwise. `census`, `projections`, `patents` and `studies` need --data, a folder with
angrist_krueger.csv.gz, ramey_zubairy.csv, patent_examiners.csv.gz and the folder studies.
"""

import argparse
import compileall
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from benchmark_regressors import by_group, event_study
from benchmark_reports import brief, event_fit
from benchmark_tools import (
    CONTROLS,
    FORMULA,
    INSTRUMENTS,
    Board,
    peak_bytes,
    released_seconds,
    simulate,
    simulate_frame,
)
from ivmodels.tests import anderson_rubin_test, inverse_anderson_rubin_test
from linearmodels.iv import IV2SLS
from scipy import sparse
from scipy.signal import lfilter

import weakiv
from weakiv import LPIV, WeakIVModel

CENSUS = "lwage ~ 1 + C(yob) + C(sob) + [education ~ C(qob):C(yob) + C(qob):C(sob)]"
# As text, so that the released version can run it too.
CARD = """
from linearmodels.datasets import card
from weakiv import WeakIVModel
block = "[educ + exper + expersq ~ nearc2 + nearc4 + age + I(age**2)]"
model = WeakIVModel.from_formula(f"lwage ~ 1 + black + smsa + south + {block}", card.load())
"""
CHECKED = """
import sys
sys.path.append({folder!r})
from benchmark_tools import FORMULA, simulate_frame
from weakiv import WeakIVModel
model = WeakIVModel.from_formula
frame = simulate_frame({rows})
frame["name"] = "Firm " + frame.firm.astype(str)
"""
# Once slow. Each has its setup, the call that is timed, and the speed-up to keep.
CORNER_SETUP = """
import sys
sys.path.append({folder!r})
import numpy as np, pandas as pd, scipy.stats, statsmodels.iolib.summary
from benchmark_tools import FORMULA, simulate, simulate_frame
from weakiv import WeakIVModel
"""
SUMMARY = "str(WeakIVModel(*data).fit(cov_type='robust').summary())"
CORNERS = {
    "Summary, 3 regressors and 30 instruments": ("data = simulate(5000, 3, 30)", SUMMARY, 4),
    "Summary, 4 regressors and 100 instruments": ("data = simulate(5000, 4, 100)", SUMMARY, 8),
    "to_frame, 200 controls": (
        "data = simulate(5000, 1, 5, n_controls=200)",
        "WeakIVModel(*data).fit(cov_type='robust').to_frame()",
        5,
    ),
    "Bootstrap set, 200 clusters and 30 instruments": (
        "data = simulate(5000, 1, 30); labels = np.arange(5000) % 200",
        "WeakIVModel(*data).fit(cov_type='clustered', clusters=labels, small_sample='bootstrap')"
        ".conf_set()",
        4,
    ),
    "Three effects": (
        "frame = simulate_frame({rows})",
        "WeakIVModel.from_formula(FORMULA, frame, absorb=['firm', 'town', 'trade'])"
        ".fit(cov_type='clustered', clusters='firm').conf_set()",
        1.5,
    ),
}
PATENTS = (
    "frame = pd.read_csv({path!r})",
    "str(WeakIVModel.from_formula('log_applications ~ 1 | cell | approved ~ C(examiner)', frame)"
    ".fit(cov_type='robust').summary())",
    3,
)
REPORTS_SETUP = """
from benchmark_reports import brief, conley_table, dummies_frame, judges_fit, ratio_fit
from benchmark_reports import mss_fit, nkpc_fit, stevenson_fit
from weakiv import compare
"""
REPORTS = {
    "to_frame, 200 dummies": ("dummies_frame()", 5),
    "A ratio's set": ("ratio_fit().conf_set()", 5),
    "Clustered judges' brief summary": ("brief(judges_fit())", 10),
    "Clustered judges' table": ("str(compare([judges_fit()]))", 10),
    "Conley table of eight columns": ("conley_table()", 3),
}
STUDIES = {
    "mss": ("brief(mss_fit(data))", 3),
    "nkpc": ("brief(nkpc_fit(data))", 2),
    "stevenson": ("stevenson_fit(data)", 2),
}
UNADJUSTED = {"cov_type": "unadjusted"}
BY_FIRM = {"cov_type": "clustered", "clusters": "firm"}


def array_set(data, method="ar", **options):
    return WeakIVModel(*data).fit(**UNADJUSTED | options).conf_set(method=method)


def formula_set(frame, absorb=None, weights=None, **options):
    model = WeakIVModel.from_formula(FORMULA, frame, absorb=absorb, weights=weights)
    return model.fit(**UNADJUSTED | options).conf_set()


def feols(frame, vcov, absorb=(), weights=None):
    import pyfixest  # of the extra `peers`

    effects = " + ".join(absorb) + " | " if absorb else ""
    formula = f"y ~ {CONTROLS} | {effects}x ~ {INSTRUMENTS}"
    return pyfixest.feols(formula, frame, vcov=vcov, weights=weights)


def for_ivmodels(y, exog, endog, instruments):
    columns = {"Z": instruments, "X": endog[:, :1], "W": endog[:, 1:], "C": exog[:, 1:]}
    return columns | {"y": y, "critical_values": "guggenberger2019more"}


def formulas(board, options):
    frame = simulate_frame(options.rows)
    used = frame.drop(columns=["w", "firm", "town", "trade"])
    joined, ours = used.assign(one=1.0).to_numpy().copy("C"), partial(formula_set, frame)
    board.slower("Formula, unadjusted: time over one A.T @ A", ours, lambda: joined.T @ joined, 4)
    for name, own, vcov in [
        ("robust", {"cov_type": "robust"}, "hetero"),
        ("50,000 clusters", BY_FIRM, {"CRV1": "firm"}),
    ]:
        peer = partial(feols, frame, vcov)
        board.faster(f"Formula, {name}: speed-up on pyfixest", partial(ours, **own), peer, 10)
    for name, own in [("robust", {"cov_type": "robust"}), ("clustered", BY_FIRM)]:
        peak = peak_bytes(partial(ours, **own))
        work = f"Formula, {name}: peak memory over the columns used"
        board.report(work, peak / used.memory_usage().sum(), "<=", 0.5, f"{peak / 1e6:.0f} MB")


def checks(board, options):
    """What the checks of dates, labels and precision add to a fit, against the version without."""
    setup = CHECKED.format(rows=options.rows, folder=str(Path(__file__).parent))
    scope = {}
    exec(setup, scope)
    statements = {
        "numbers": "model(FORMULA, frame).fit(cov_type='unadjusted')",
        "text labels": "model(FORMULA, frame).fit(cov_type='clustered', clusters='name')",
    }
    for name, statement in statements.items():
        work = f"Formula fit with {name}: time over 0.2.0's"
        times = []
        for _ in range(1 if options.quick else 4):  # in turns, so that a slow spell hits both
            released = released_seconds(setup, statement, 1 if options.quick else 12)
            times.append([*board.seconds(partial(eval, statement, scope)), released or np.nan])
        own, released = np.min(times, axis=0)
        if np.isnan(released):
            print(f"Skipped {work}: it needs the git history.")
        else:
            board.report(work, own / released, "<=", 1.05, f"{1e3 * own:,.1f} ms")


def skewness(board, options):
    fit = "WeakIVModel(*data).fit(cov_type='robust')"
    corner = "data = simulate({rows}, 1)", fit, round(1 / 1.1, 2)
    beside_released(board, "Robust fit, checked for skewness", corner, "0.3.0", rows=options.rows)
    beside_released(board, "The same, and for thin instruments", corner, "0.4.0", rows=options.rows)
    by_firm = "WeakIVModel(*data).fit(cov_type='clustered', clusters=firms)"
    setup = "data = simulate({rows}, 1); import numpy; firms = numpy.arange({rows}) // 20"
    corner = setup, by_firm, round(1 / 1.1, 2)
    beside_released(board, "Clustered fit, with its guards", corner, "0.4.0", rows=options.rows)


def questions(board, options):
    data = simulate(options.rows)
    for cov_type in ("unadjusted", "robust"):

        def fitted_set(target, cov_type=cov_type):
            return WeakIVModel(*data).fit(target, cov_type=cov_type).conf_set()

        board.slower(
            f"A combination's set, {cov_type}: time over a coefficient's",
            partial(fitted_set, "endog.0 - endog.1"),
            partial(fitted_set, "endog.0"),
            1.5,
        )


def arrays(board, options):
    data, tenfold = simulate(options.rows), simulate(10 * options.rows)
    joined, ours = np.column_stack(data), partial(array_set, data)
    board.slower("Arrays, unadjusted: time over one A.T @ A", ours, lambda: joined.T @ joined, 2)
    peer = partial(inverse_anderson_rubin_test, **for_ivmodels(*data))
    board.faster("Arrays, unadjusted: speed-up on ivmodels", ours, peer, 40)
    board.faster(
        "Arrays, whole summary: speed-up on IV2SLS's fit",
        lambda: str(WeakIVModel(*data).fit(**UNADJUSTED).summary()),
        lambda: IV2SLS(*data).fit(cov_type="unadjusted"),
        8,
    )
    board.slower("Arrays: ten times the rows", partial(array_set, tenfold), ours, 12)


def small(board, options):
    data = simulate(3000)
    peer = partial(inverse_anderson_rubin_test, **for_ivmodels(*data))
    board.faster("Set, n = 3,000: speed-up on ivmodels", partial(array_set, data), peer, 60)
    data = simulate(250)
    board.faster(
        "One p-value, n = 250: speed-up on ivmodels",
        lambda: WeakIVModel(*data).fit(**UNADJUSTED).ar.pval,
        partial(anderson_rubin_test, **for_ivmodels(*data), beta=np.zeros(1)),
        1,
    )


def effects(board, options):
    frame, three = simulate_frame(options.rows), ["firm", "town", "trade"]
    for name, absorb, weights, target in [
        ("One effect", ["firm"], None, 8),
        ("One effect, weighted", ["firm"], "w", 8),
        ("Three effects", three, None, 7),
        ("Three effects, weighted", three, "w", 5),
    ]:
        board.faster(
            f"{name}, clustered: speed-up on pyfixest",
            partial(formula_set, frame, absorb, weights, **BY_FIRM),
            partial(feols, frame, {"CRV1": "firm"}, absorb, weights),
            target,
        )


def connections(board, options):
    """Workers of whom one in ten changes firm, and firms that are linked in a chain."""
    jobs = np.random.default_rng(1).integers(300, size=(3000, 2))
    worker, year = np.divmod(np.arange(30_000), 10)
    movers = jobs[worker, 1 * ((worker % 10 == 0) & (year > 4))]
    for name, firm, weights in [
        ("Few movers, 30,000 rows", movers, None),
        ("Weighted chain, 5,000 rows", (worker // 5 + year // 5)[:5000], "w"),
    ]:
        frame = simulate_frame(firm.size).assign(worker=worker[: firm.size], firm=firm)
        board.slower(
            f"{name}: time over one effect",
            partial(formula_set, frame, ["worker", "firm"], weights),
            partial(formula_set, frame, ["worker"], weights),
            50,
        )


def forms(board, options):
    rng, shares = np.random.default_rng(1), np.exp(3 * np.arange(50) / 50)
    labels = rng.choice(50, size=options.rows, p=shares / shares.sum())
    clustered = {"cov_type": "clustered", "clusters": labels}
    ours = partial(array_set, simulate(options.rows, 1), **clustered)
    cr2, none = {"small_sample": "cr2"}, {"small_sample": "none"}
    work = 'cr2, 50 unequal clusters: time over "none"'
    board.slower(work, partial(ours, **cr2), partial(ours, **none), 2)

    data = simulate(options.rows, 1, 1)
    board.slower(
        "Bootstrap set, 1 instrument, 9,999 draws: time over the fit",
        partial(array_set, data, small_sample="bootstrap", **clustered),
        lambda: WeakIVModel(*data).fit(**clustered, **none).ar,
        3,
    )
    *others, z = simulate(options.rows // 10, 1, 1)
    ours = partial(array_set, (*others, z / rng.standard_normal(z.shape)), cov_type="kernel")
    work = 'cr2, kernel, 100,000 heavy-tailed rows: time over "none"'
    board.slower(work, partial(ours, **cr2), partial(ours, **none), 5)


def corrections(board, options):
    frame = simulate_frame(options.rows)
    frame["half"] = 2 * frame.firm + (frame.town % 2)
    ours = partial(formula_set, frame, ["firm"], cov_type="clustered", clusters="half")
    work = 'cr2, clusters inside 50,000 absorbed levels: time over "none"'
    board.slower(work, partial(ours, small_sample="cr2"), partial(ours, small_sample="none"), 2)
    z, u, v = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(3, 500)))
    ours = partial(
        array_set, (z + 2 * u + v, np.ones(500), z + u + v, z), cov_type="kernel", bandwidth=10
    )
    work = 'Persistent set, 500 periods: time over "cr2"'
    board.slower(
        work, partial(ours, small_sample="persistent"), partial(ours, small_sample="cr2"), 10
    )


def kernels(board, options):
    short, long = (simulate(options.rows // scale, 1) for scale in (100, 10))
    ours = partial(array_set, cov_type="kernel", kernel="qs", bandwidth=20, small_sample="none")
    work = '"qs" kernel: 100,000 rows over 10,000'
    board.slower(work, partial(ours, long), partial(ours, short), 15)


def methods(board, options):
    data, large = simulate(3000, 1), simulate(options.rows, 1)
    robust = {"cov_type": "robust", "small_sample": "none"}
    ours = partial(array_set, data, **robust)
    board.slower("Robust CLR set, n = 3,000: time over AR's", partial(ours, "clr"), ours, 20)

    levels = iter(np.linspace(0.05, 0.051, 5000))

    def set_alone(rows, method):
        """Sets and critical values are remembered, so no level is asked for twice."""
        res = WeakIVModel(*rows).fit(**robust)
        res.test(0, method=method)
        return lambda: res.conf_set(method=method, alpha=next(levels))

    for method in ("ar", "lm", "clr", "kj", "lc"):
        work = f'Robust "{method}" set alone: a million rows over 3,000'
        board.slower(work, set_alone(large, method), set_alone(data, method), 2)


def weakness(board, options):
    """The robust intervals for bias and size distortion, against the rest of a summary."""
    from linearmodels.datasets import card

    instruments = "nearc2 + nearc4 + momdad14 + sinmom14 + step14"
    formula = f"lwage ~ 1 + exper + expersq + black + smsa + south + [educ ~ {instruments}]"
    data = card.load()

    def summary():
        return str(WeakIVModel.from_formula(formula, data).fit(cov_type="robust").summary)

    def without_them():
        with mock.patch("weakiv._findings.statistics.ROBUST_INTERVAL_INSTRUMENTS", 0):
            return summary()

    board.slower("Robust summary, 5 instruments: with bias and size", summary, without_them, 2)


def conditional(board, options):
    scope = {}
    exec(CARD, scope)
    model = scope["model"]
    robust = {"cov_type": "robust", "critical_values": "conditional"}
    projection = released_seconds(
        CARD, "model.fit(cov_type='robust').conf_set()", 2 if options.quick else 20
    )
    for name, task, target in [
        ("set", lambda: model.fit(**robust).conf_set(), 3),
        ("p-value", lambda: model.fit(**robust).ar.pval, 0.3),
    ]:
        work = f"Card, conditional {name}: time over 0.2.0's projection set"
        if projection is None:
            print(f"Skipped {work}: it needs the git history.")
        else:
            (own,) = board.seconds(task)
            board.report(work, own / projection, "<=", target, f"{1e3 * own:,.1f} ms")
    levels = iter(np.linspace(0.05, 0.051, 5000))
    large, small = (
        WeakIVModel(*simulate(n, 3, 4)).fit(**robust, small_sample="none")
        for n in (options.rows, 3000)
    )
    for name, task in [
        ("set", lambda res: res.conf_set(alpha=next(levels))),
        ("p-value", lambda res: res.test(1.0).pval),
    ]:
        work = f"Conditional {name} alone: a million rows over 3,000"
        board.slower(work, partial(task, large), partial(task, small), 2)


def judges(board, options):
    def frame_of(n):
        rng, count = np.random.default_rng(0), options.rows // 500
        judge, (u, v, c) = rng.integers(count, size=n), rng.normal(size=(3, n))
        x = 0.2 * rng.normal(size=count)[judge] + u + v
        return pd.DataFrame({"y": x + u, "x": x, "c": c, "judge": judge, "cell": judge // 10})

    def ours(frame):
        model = WeakIVModel.from_formula("y ~ c | cell | x ~ C(judge)", frame)
        res = model.fit(cov_type="robust")
        return res.ujive, res.conf_set(method="jackknife")

    large, tenth = (partial(ours, frame_of(options.rows // scale)) for scale in (1, 10))
    board.report("2,000 judges, 200 cells: peak GB", peak_bytes(large) / 1e9, "<=", 2)
    board.slower("2,000 judges, 200 cells: a million rows over 100,000", large, tenth, 12)


def dependence(board, options):
    def spatial(n, **choices):
        """About 200 neighbours within 20 km, on a strip along the equator."""
        places = np.random.default_rng(0).uniform(0, [5, n / 9840], (n, 2))
        conley = {"cov_type": "conley", "coordinates": places, "cutoff": 20}
        return partial(array_set, simulate(n, 1, 1), **conley, **choices)

    def shifts(n):
        rng, shift = np.random.default_rng(0), np.arange(n) // 20
        u, v, c1, c2 = rng.normal(size=(4, n))
        judge, cell = shift % 500, rng.integers(100, size=n // 20)[shift]
        x = 0.2 * rng.normal(size=500)[judge] + u + v
        columns = {"y": x + u, "x": x, "c1": c1, "c2": c2, "judge": judge, "cell": cell}
        frame = pd.DataFrame(columns)

        def task():
            model = WeakIVModel.from_formula("y ~ c1 + c2 | cell | x ~ C(judge)", frame)
            return model.fit(cov_type="clustered", clusters=shift).conf_set(method="jackknife")

        return task

    n = options.rows // 5
    tasks = {
        'Conley, "none"': partial(spatial, small_sample="none"),
        'Conley, "cr2"': partial(spatial, small_sample="cr2"),
        "Jackknife by shift, 500 judges": shifts,
    }
    for name, task_on in tasks.items():
        large, tenth = (task_on(max(rows, 20_000)) for rows in (n, n // 10))
        board.report(f"{name}, 200,000 rows: peak GB", peak_bytes(large) / 1e9, "<=", 1)
        board.slower(f"{name}: 200,000 rows over 20,000", large, tenth, 13)

    rng = np.random.default_rng(0)
    places = np.arange(n).repeat(20), rng.integers(n // 20, size=20 * n)
    shares = sparse.csr_array((np.full(20 * n, 0.05), places))
    shocks, (u, v) = rng.normal(size=n // 20), rng.normal(size=(2, n))
    data = u, np.ones(n), shares @ shocks + u + v, shares @ shocks
    peak = peak_bytes(
        partial(array_set, data, cov_type="shift-share", shares=shares, shocks=shocks)
    )
    work = "Shift-share, 10,000 shocks: peak over dense shares' size"
    board.report(work, peak / (8 * np.prod(shares.shape)), "<=", 0.05, f"{peak / 1e6:.0f} MB")


def beside_released(board, name, corner, version="0.2.0", **fields):
    setup, statement, target = corner
    setup = (CORNER_SETUP + setup).format(folder=str(Path(__file__).parent), **fields)
    scope = {}
    exec(setup, scope)
    own = released = np.inf
    deadline = time.monotonic() + 15 * board.budget
    while own == np.inf or time.monotonic() < deadline:  # in turns, so that a slow spell hits both
        own = min(own, *board.seconds(partial(eval, statement, scope)))
        repeats = max(round(board.budget / own / target), 1)
        released = min(released, released_seconds(setup, statement, repeats, version) or np.inf)
    if released == np.inf:
        print(f"Skipped {name}: it needs the git history.")
    else:
        detail = f"{own:.2f} s against {released:.2f} s"
        board.report(f"{name}: speed-up on {version}", released / own, ">=", target, detail)


def corners(board, options):
    for name in ["Three effects"] if options.quick else CORNERS:
        beside_released(board, name, CORNERS[name], rows=options.rows)


def option_checks(board, options):
    """What the checks of shocks and coordinates add, and how Conley's table grows."""
    setup = (
        "from scipy import sparse; rng = np.random.default_rng(0); n = {rows} // 20; "
        "places = rng.uniform([30, 0], [50, 30], (n, 2)); shocks = rng.normal(size=2000); "
        "cells = np.arange(n).repeat(5), rng.integers(2000, size=5 * n); "
        "shares = sparse.csr_array((np.full(5 * n, 0.2), cells)); z = shares @ shocks; "
        "x = z + rng.normal(size=n); data = x + rng.normal(size=n), np.ones(n), x, z"
    )
    fits = {
        "Conley fit": "cov_type='conley', coordinates=places, cutoff=50",
        "Shift-share fit": "cov_type='shift-share', shares=shares, shocks=shocks",
    }
    for name, keywords in fits.items():
        corner = setup, f"WeakIVModel(*data).fit({keywords})", round(1 / 1.05, 2)
        beside_released(board, name, corner, "0.3.0", rows=options.rows)

    def table(n_controls):
        n = options.rows // 500 + 500
        places = np.random.default_rng(0).uniform([40, 0], [50, 15], (n, 2))
        model = WeakIVModel(*simulate(n, 1, 1, n_controls=n_controls))
        return model.fit(cov_type="conley", coordinates=places, cutoff=80).to_frame()

    board.slower("Conley's to_frame: 50 controls over 5", partial(table, 50), partial(table, 5), 10)


def influence(board, options):
    frame = simulate_frame(options.rows // 5)
    frame["firm"] %= 5000

    def fitted():
        return WeakIVModel.from_formula(FORMULA, frame, absorb="trade", weights="w").fit(**BY_FIRM)

    results = fitted()
    board.slower(
        "leave_one_out, 5,000 clusters: time over a fit", results.leave_one_out, fitted, 30
    )


def estimates(board, options):
    k = 10 if options.quick else 100
    model = WeakIVModel(*simulate(5000, 1, k))
    first = model.fit(cov_type="robust").first_stage_table
    errors = first.std_error.to_numpy()
    figures = first.estimate.to_numpy() + errors * np.random.default_rng(0).normal(size=(2, k))
    board.slower(
        f"CLR set from estimates, {k} instruments: time over a fit's",
        lambda: weakiv.from_estimates(
            *figures, std_errors=(errors, errors), correlation=0
        ).conf_set(method="clr"),
        lambda: model.fit(cov_type="robust").conf_set(method="clr"),
        1,
    )


def regressors(board, options):
    setup = "from benchmark_regressors import event_study, seven_strong; "
    setup += "data = simulate(4000, 3, 24)"
    works = {
        "Event study's set": ("event_study(True).conf_set()", 10),
        "The same, unbalanced": ("event_study(False).conf_set()", 10),
        "Conditional set, 7 strong regressors": ("seven_strong().conf_set()", 5),
        "Summary, 3 regressors and 24 instruments": (SUMMARY, 2),
    }
    for name, work in list(works.items())[-1 if options.quick else 0 :]:
        beside_released(board, name, (setup, *work), "0.3.0")
    board.slower(
        "Event study's nine recommended sets: time over one set",
        lambda: event_study(True).to_frame(None, method="auto"),
        lambda: event_study(True).conf_set(),
        30,  # one set is at least ten times as fast as 0.3.0's
    )
    board.slower(
        "A set: 24 groups over 6",
        lambda: by_group(24).conf_set(),
        lambda: by_group(6).conf_set(),
        64,
    )


def reports(board, options):
    """Ordinary reports that took seconds in 0.4.0."""
    board.slower(
        "Event study's brief summary: unbalanced over balanced",
        lambda: brief(event_fit(False)),
        lambda: brief(event_fit(True)),
        5,
    )
    for name, work in list(REPORTS.items())[: 1 if options.quick else None]:
        beside_released(board, name, (REPORTS_SETUP, *work), "0.4.0")


def studies(board, options):
    for name, work in STUDIES.items():
        path = str((options.data / "studies" / f"{name}.csv.gz").resolve())
        setup = REPORTS_SETUP + "data = pd.read_csv({path!r})"
        beside_released(board, f"The study {name}", (setup, *work), "0.4.0", path=path)


def patents(board, options):
    path = str((options.data / "patent_examiners.csv.gz").resolve())
    beside_released(board, "Patent examiners' summary", PATENTS, path=path)
    setup, summary, _ = PATENTS
    invariant = setup, summary, round(1 / 1.5, 2)
    beside_released(board, "The same, with the invariant UJIVE", invariant, "0.4.0", path=path)
    frame = pd.read_csv(path)

    def fit():
        formula = "log_applications ~ 1 | cell | approved ~ C(examiner)"
        return WeakIVModel.from_formula(formula, frame).fit(cov_type="robust")

    work = "Their table: time over their summary"
    board.slower(work, lambda: str(weakiv.compare([fit()])), lambda: str(fit().summary()), 1)


def startup(board, options):
    compileall.compile_dir(Path(weakiv.__file__).parent, quiet=1)  # as installing it does

    def process(*arguments):
        return partial(subprocess.check_output, [sys.executable, *arguments])

    board.slower(
        "The README's example, as a process: over importing IV2SLS",
        process(Path(__file__).with_name("card.py")),
        process("-c", "import linearmodels.iv"),
        1.2,
    )


def census(board, options):
    frame = pd.read_csv(options.data / "angrist_krueger.csv.gz")

    def ours(**choices):
        return WeakIVModel.from_formula(CENSUS, frame).fit(**UNADJUSTED | choices).conf_set()

    peak = peak_bytes(partial(ours, cov_type="robust"))
    board.report("Angrist-Krueger, robust: peak GB", peak / 1e9, "<=", 2)

    # IV2SLS refuses collinear columns, so it gets independent dummies ready-made.
    years, states = (pd.get_dummies(frame[name], prefix=name) for name in ("yob", "sob"))
    exog = pd.concat([years, states.iloc[:, 1:]], axis=1).astype(float)
    quarters = [exog.mul(frame.qob == q, axis=0).add_suffix(f":{q}") for q in (2, 3, 4)]
    peer = frame.lwage, exog, frame.education, pd.concat(quarters, axis=1)
    work = "Angrist-Krueger, 180 instruments: speed-up on IV2SLS"
    board.faster(work, ours, lambda: IV2SLS(*peer).fit(cov_type="unadjusted"), 60)


def projections(board, options):
    frame = pd.read_csv(options.data / "ramey_zubairy.csv")
    controls = ["y", "g", "newsy"]
    lags = {f"{name}{lag}": frame[name].shift(lag) for name in controls for lag in range(1, 5)}
    samples = []
    for horizon in range(21):
        sums = frame[["y", "g"]].rolling(horizon + 1).sum().shift(-horizon)
        rows = sums.assign(newsy=frame.newsy, const=1.0, **lags).dropna()
        samples.append((rows.y, rows.iloc[:, 3:], rows.g, rows.newsy))
    board.slower(
        "21 horizons with sets and Nagar intervals: time over IV2SLS",
        lambda: LPIV(frame, "y", "g", "newsy", controls=controls, cumulative=True).fit().irf,
        lambda: [IV2SLS(*sample).fit(cov_type="kernel") for sample in samples],
        0.5,
    )
    model = LPIV(frame, "y", "g", "newsy", controls=controls, cumulative=True)
    board.slower(
        "A robust fit with its band: time over the fit",
        lambda: model.fit(cov_type="robust").band(),
        lambda: model.fit(cov_type="robust"),
        2,
    )


TASKS = (
    checks,
    skewness,
    option_checks,
    questions,
    formulas,
    arrays,
    small,
    effects,
    connections,
    forms,
    corrections,
    kernels,
    methods,
    weakness,
    conditional,
    judges,
    dependence,
    corners,
    regressors,
    reports,
    influence,
    estimates,
    startup,
)
ON_DATA = census, projections, patents, studies


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tasks = {task.__name__: task for task in TASKS + ON_DATA}
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", choices=tasks, nargs="+", default=list(tasks))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    options = parser.parse_args()
    options.rows, budget = (20_000, 0.0) if options.quick else (1_000_000, 3.0)
    warnings.simplefilter("ignore")
    for name in options.only:
        if tasks[name] in ON_DATA and options.data is None:
            print(f"Skipped {name}: it needs --data.")
        else:
            tasks[name](Board(budget), options)


if __name__ == "__main__":
    main()
