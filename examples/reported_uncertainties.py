"""Do the results bear out the reported uncertainties, and is a draft table right?"""

from pathlib import Path

import pandas as pd

import kcbayes as kc

here = Path(__file__).parent
comparison = kc.read(
    here / "loops.csv", correlations=here / "loops-correlations.csv", covariates={"temperature": 23}
)

# These uncertainties are those of a spreadsheet that forgot the systematic errors.
draft = pd.DataFrame({"kind": "participant", "name": ["Lab01", "Lab07"], "estimate": None})
draft["u"] = (
    kc.fit(comparison, estimand="total-systematic-error")["u_doe"]
    .sel(participant=list(draft["name"]))
    .round()
)

validation = kc.validate(comparison, seed=1, reported=draft)
print(validation[["p_doe", "p_doe_adjusted"]].to_dataframe())
print(validation.attrs["verdict"])
