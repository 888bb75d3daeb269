"""The government-spending multiplier in US data, by Blanchard and Perotti's timing assumption.

python examples/local_projection.py [PICTURE]
"""

import sys

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from weakiv import LPIV

raw = macrodata.load_pandas().data
raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
# Dividing both series by trend GDP makes the coefficient a multiplier, in dollars per dollar.
time = np.arange(len(raw))
trend = np.exp(np.polyval(np.polyfit(time, np.log(raw.realgdp), 2), time))
data = pd.DataFrame({"gdp": raw.realgdp / trend, "spending": raw.realgovt / trend})

model = LPIV(
    data,
    "gdp",
    "spending",
    "spending",
    controls=["gdp", "spending"],
    horizons=range(17),
    cumulative=True,
)
results = model.fit(alpha=0.10)
print(results.summary())
if len(sys.argv) > 1:
    results.plot(method="auto").figure.savefig(sys.argv[1], dpi=110)
