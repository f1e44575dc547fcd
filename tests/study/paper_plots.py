"""Draws the three plots of the paper's experiments into docs/images/."""

import argparse
import secrets
import subprocess

import matplotlib
import numpy as np
from command_line import BUILD, ROOT
from matplotlib.figure import Figure


def plot(name, title, x_label, curves, log_x=False):
    figure = Figure(figsize=(3.6, 3), layout="tight")
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel="Relative error", yscale="log",
                              xscale="log" if log_x else "linear")
    for label, (x, y) in curves.items():
        axes.plot(x, y, "o-" if log_x else "-", label=label)
    axes.grid(alpha=0.3)
    axes.legend()
    path = ROOT / "docs" / "images" / f"{name}.svg"
    path.parent.mkdir(exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
    print(f"Wrote {path.relative_to(ROOT)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=120, help="n; there are 90 n r K samples")
    parser.add_argument("--trials", type=int, default=2, help="for each noise level")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    arguments = parser.parse_args()
    lines = subprocess.check_output(
        [BUILD / "bin" / "trace_descent", *map(str, vars(arguments).values())], text=True).split()
    traces, finals = (
        np.array([line.split(",")[1:] for line in lines if line.startswith(kind)], float)
        for kind in ("trace", "final"))

    for name, title, noise in (("paper-convergence", "No noise", 0),
                               ("paper-floor", "Noise 1e-5", 1e-5)):
        trace = traces[traces[:, 0] == noise]
        plot(name, title, "Iteration",
             {f"Component {k + 1}": (trace[:, 1], trace[:, 2 + k]) for k in range(3)})
        print(f"{title}: largest error {trace[-1, 2:].max():.1e} after {trace[-1, 1]:.0f} steps")
    levels = np.unique(finals[:, 0])
    errors = [finals[finals[:, 0] == level, 2].mean() for level in levels]
    slope = np.polyfit(np.log(levels), np.log(errors), 1)[0]
    plot("paper-noise", f"Slope {slope:.3f}", "Noise level",
         {"Worst component": (levels, errors)}, log_x=True)
    print(f"Seed {arguments.seed}: the slope of log error on log noise is {slope:.3f}")


if __name__ == "__main__":
    main()
