"""How often the recommended 95% set misses the truth.

python examples/advice_coverage.py [TABLE] [--draws N] [--only WORD] [--jobs N]

`effects` has the designs where effects differ, the outcome is skewed, or units share shocks.
`level` has those with judges of few cases, rare events in clusters, or a tempting pre-test.
`events` has unbalanced event studies.
`spare`, `judges` and `nuisance` have the arena's other designs on which the rule has a choice.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
from arena import SEVERAL
from dependence_designs import SEVERAL_INSTRUMENTS
from effect_designs import EFFECT_DESIGNS
from event_designs import EVENT_DESIGNS
from judge_designs import JUDGE_DESIGNS, SHIFT_DESIGNS
from level_designs import LEVEL_DESIGNS
from nuisance_designs import NUISANCE_DESIGNS

from weakiv import NotAvailableError

TABLES = {
    "effects": EFFECT_DESIGNS,
    "level": LEVEL_DESIGNS,
    "spare": SEVERAL | SEVERAL_INSTRUMENTS,
    "judges": JUDGE_DESIGNS | SHIFT_DESIGNS,
    "nuisance": NUISANCE_DESIGNS,
    "events": EVENT_DESIGNS,
}
COLUMNS = ("Recommended", "LATE", "Constant effect")


def misses(res, truth):
    """Whether each of the three tests rejects the truth.

    The third is the usual one for one effect: the jackknife, CLR or AR, under the user's options.
    """
    recommended = res.test(truth, method="auto")
    has_spare = res.n_endog == 1 and res.n_instruments > 1
    usual = "jackknife" if res.n_instruments >= 30 else "clr" if has_spare else "ar"
    others = [np.nan, np.nan]
    for j, method in enumerate(["late", usual]):
        with suppress(NotAvailableError):
            is_known = method == recommended.method != "ar"
            others[j] = (recommended if is_known else res.test(truth, method=method)).reject
    return [recommended.reject, *others]


def miss_rates(name, table, draws, seed=0):
    """In percent. Draws in which one of the other tests is refused are left out of its rate."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cases = (TABLES[table][name](rng) for _ in range(draws))
        outcomes = [misses(case.fit(), case.truth) for case in cases]
        return 100 * np.nanmean(np.array(outcomes, dtype=float), axis=0)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", nargs="?", choices=TABLES, default="effects")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--only", default="", help="the designs whose name has this text")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    designs = [name for name in TABLES[options.table] if options.only in name]
    print(f"Percent of {options.draws:,} draws\n\n| Design | {' | '.join(COLUMNS)} |")
    print(f"|{'---|' * (len(COLUMNS) + 1)}")
    with ProcessPoolExecutor(options.jobs) as pool:
        rates = pool.map(partial(miss_rates, table=options.table, draws=options.draws), designs)
        for name, row in zip(designs, rates, strict=True):
            cells = ("" if np.isnan(rate) else f"{rate:.1f}" for rate in row)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
