"""Several outcomes with any absorbed effects, clustered by firm: pyfixest_feols.py DATA OUTPUT EFFECTS"""

import sys

import pandas as pd
import pyfixest

data, output, effects = sys.argv[1:]
formula = f"y1 + y2 + y3 + y4 + y5 ~ x1 + x2 + x3 {'|' if effects else ''} {effects}"
# Its default solver does not converge for workers and firms.
solver = {"demeaner": pyfixest.LsmrDemeaner()} if "worker" in effects else {}
fits = pyfixest.feols(formula, pd.read_parquet(data), vcov={"CRV1": "firm"}, **solver)
rows = pd.concat([fit.tidy() for fit in fits.to_list()])
rows.rename(columns={"Estimate": "estimate", "Std. Error": "std_error"}).to_csv(output)
