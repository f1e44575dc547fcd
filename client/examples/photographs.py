"""Two photographs from mixed measurements: photographs.py PICTURE.png

Each measurement is a random weighted sum of the pixels of one photograph, with noise. The fit is
given neither which photograph that was, nor how many there are.
"""

import sys

import numpy as np
from matplotlib import pyplot
from PIL import Image
from sklearn.datasets import load_sample_images

import mixsense

SIDE, MEASUREMENTS, NOISE = 32, 6000, 0.02

photographs = np.stack([np.asarray(Image.fromarray(pixels).convert("L").resize((SIDE, SIDE))) / 255
                        for pixels in load_sample_images().images])
random = np.random.default_rng(0)
A = random.standard_normal((MEASUREMENTS, SIDE, SIDE), dtype=np.float32)
source = random.integers(len(photographs), size=MEASUREMENTS)
y = np.einsum("nij,nij->n", A, photographs[source]) + NOISE * random.normal(size=MEASUREMENTS)

model = mixsense.MixtureRegressor().fit(A, y)
print(model.summary())

blend = np.linalg.lstsq(A.reshape(MEASUREMENTS, -1), y, rcond=None)[0].reshape(SIDE, SIDE)
panels = {"One regression": blend}
errors = []
for number, photograph in enumerate(photographs, 1):
    found = min(model.coef_, key=lambda matrix: float(np.linalg.norm(matrix - photograph)))
    errors.append(np.linalg.norm(found - photograph) / np.linalg.norm(photograph))
    panels |= {f"Photograph {number}": photograph, f"Recovered {number}": found}

figure, row = pyplot.subplots(1, len(panels), figsize=(10, 2.3), layout="constrained")
for axes, (title, pixels) in zip(row, panels.items()):
    axes.imshow(pixels, cmap="gray", vmin=0, vmax=1)
    axes.set(title=title, xticks=[], yticks=[])
figure.savefig(sys.argv[1])
print(f"One regression on all the measurements blends the photographs. The mixture finds "
      f"{len(model.coef_)} components, each within {max(errors):.2%} of the photograph beside it.")
