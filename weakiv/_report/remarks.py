"""Plain words for statistics, and for an unusual Nagar-bias interval."""

STATISTIC_NAMES = {
    "cragg_donald_f": "Cragg-Donald F",
    "kleibergen_paap_f": "Kleibergen-Paap F",
    "effective_f": "Effective F",
}
NAGAR_CASES = {
    "rejected": "The Nagar-bias interval is empty: the data reject the model's overidentifying "
    "restrictions, so there is no bias to measure.",
    "no first stage": "The Nagar-bias interval is the whole line: the data cannot rule out that "
    "the instruments are irrelevant.",
    "unbounded coefficient": "The Nagar-bias interval is the whole line: the data cannot bound "
    "the coefficient, and so cannot bound its bias.",
}
TWO_INSTRUMENTS = (
    "With two instruments Nagar's approximation to the bias fails, so its interval is left out, "
    "and the effective F's threshold is Lewis and Mertens' cautious one."
)

# maketables asks the first column for these, whichever kind of fit that is.
MAKETABLES_LABELS = {"ar_set": "AR set", "ar_pval": "AR p-value", **STATISTIC_NAMES}
