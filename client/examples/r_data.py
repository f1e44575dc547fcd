"""Tables that come with R's packages."""

import io
import subprocess

import pandas as pd


def table(name: str) -> pd.DataFrame:
    """`name` is R's, such as "MASS::whiteside"."""
    text = subprocess.run(["Rscript", "-e", f"write.csv({name}, row.names = FALSE)"],
                          check=True, stdout=subprocess.PIPE).stdout
    return pd.read_csv(io.BytesIO(text))
