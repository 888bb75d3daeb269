"""The sizes of a problem at which an answer changes. docs/reference/limits.md lists them.

Beyond each, a figure is approximated, or the recommendation takes another method. Sizes that only
choose between equal ways of computing a figure stand beside that code.
"""

# The recommendation

# From this many instruments, UJIVE and the LATE set are recommended.
MANY_INSTRUMENTS = 30
# With more instruments the bias of TSLS spoils the LATE test, and with fewer UJIVE's noise does.
LATE_TSLS_INSTRUMENTS = 7
# With fewer than `MANY_INSTRUMENTS`, the LATE set is not computed unasked beyond these numbers of
# controls and absorbed levels, or of observations times columns.
LATE_LEVELS = 5000
LATE_CELLS = 2e7
# Beyond this many instruments, the projection set is recommended in place of the conditional one.
CONDITIONAL_INSTRUMENTS = 10
# From this many nuisance regressors, the conditional set is not recommended if their covariance is
# nearly singular, as in an unbalanced event study. The chi-squared set is, if the squared ratio of
# their first stage to its noise is at least `STRONG_NUISANCE_F` in every direction.
HARD_NUISANCE = 4
STRONG_NUISANCE_F = 10
# Beyond this many observations times squared instruments, a report on a jackknife design leaves out
# the AR test and the F statistics, which it does not recommend.
BESIDE_JACKKNIFE_PRODUCTS = 2e9
# Beyond this, for instruments times squared regressors, a default fit is not made robust unasked.
ROBUST_SEARCH = 200
# Beyond this many instruments, or observations times their square, a report does not form the
# robust covariance unasked.
ROBUST_INSTRUMENTS = 400
ROBUST_PRODUCTS = 2e10
# Beyond this many instruments, reports take Lewis and Mertens' simplified bound, and leave out the
# Nagar-bias interval.
SEARCHED_INSTRUMENTS = 60
# Beyond this many, a summary shows Nagar's interval in place of our robust ones for bias and size.
ROBUST_INTERVAL_INSTRUMENTS = 20

# The CR2 correction

# Beyond these numbers of products and of stored values, its degrees of freedom leave out the terms
# between clusters.
CR2_PRODUCTS = 5e9
CR2_CELLS = 2e7
# In a series with more than this many values to smooth, only the heaviest dates are exact.
CR2_SERIES_CELLS = 4e6
CR2_EXACT_DATES = 1000
# Beyond this many observations and with a large effective count, absorbed effects only rescale it.
CR2_EFFECTS_OBSERVATIONS = 30_000
# They likewise only rescale it beyond these numbers of stored values and of products.
CR2_EFFECTS_CELLS = 3e7
CR2_EFFECTS_PRODUCTS = 3e10
CR2_EFFECTS_SPARSE_PRODUCTS = 3e8
CR2_KERNEL_EFFECTS_CELLS = 2e7
# Beyond these levels outside the largest effect, or products, each effect is projected on its own.
JOINT_EFFECT_LEVELS = 1500
JOINT_EFFECT_PRODUCTS = 1e10

# The correction for persistent instruments

# Beyond this many dates, its degrees of freedom are scaled up from three stretches of the series.
PERSISTENT_DATES = 1200

# leave_one_out

# Beyond this many observations in all its refits together, it is refused.
LEAVE_ONE_OUT_ROWS = 2e8
