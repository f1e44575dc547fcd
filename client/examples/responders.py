"""Two kinds of responder in one table: responders.py PICTURE.png

A house's weekly use of gas against the temperature outside. Between the two winters the house was
insulated, but the fit is not given that column.
"""

import sys

import pandas as pd

import mixsense
import r_data

weeks = r_data.table("MASS::whiteside")
samples = weeks[["Temp", "Gas"]]

model = mixsense.MixtureRegressor().fit(samples, "Gas")
print(model.summary())

component = model.classify(samples, "Gas").responsibilities.argmax(axis=1) + 1
agreement = pd.crosstab(component, weeks["Insul"], rownames=["component"])
print(agreement)

figure = model.plot(samples, "Gas")
figure.axes[0].set(xlabel="Temperature outside (°C)", ylabel="Gas in a week (1,000 cubic feet)")
figure.savefig(sys.argv[1])
print(f"Each of the {len(agreement)} lines is one way in which the house responds to cold, and a "
      f"week has the colour of its likelier line. For {agreement.max(axis=1).sum()} of "
      f"{len(weeks)} weeks, the colour tells whether the house had been insulated.")
