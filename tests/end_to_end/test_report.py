import re

import numpy as np
import pandas as pd
import pytest

from browser import render


def test_a_report_draws_each_matrix(offline, planted, tmp_path):
    offline("fit", planted, "--report", "fit.html")
    page = render((tmp_path / "fit.html").as_uri())
    assert page.count('class="heat-map" width="20" height="20"') == 3
    assert page.count("singular value by") == 3
    for view in ["CONVERGED", "Weights", "Residuals of", "Convergence", "Choice of K"]:
        assert view in page


def test_one_feature_gets_its_lines_and_a_name_stays_text(offline, lines_table, tmp_path):
    name = "</script><b>a"
    pd.DataFrame({name: lines_table["a"], "y": abs(lines_table["a"])
                  + 0.1 * lines_table["b"]}).to_csv(tmp_path / "<i>.csv", index=False)
    offline("fit", "<i>.csv", "--components", 2, "--report", "fit.html")
    assert name not in (tmp_path / "fit.html").read_text()
    page = render((tmp_path / "fit.html").as_uri())
    assert "Fitted lines" in page and "mixsense: &lt;i&gt;.csv" in page


@pytest.mark.parametrize("flags, views", [
    ("--family negbin", ["family negbin", "dispersion", "coefficient (log)"]),
    ("--family betabinomial --trials 20", ["dispersion", "share of successes", "(log-odds)"]),
    ("--family flexible --noise 0.1", ["noise_sd", "Noise: skewed right"]),
])
def test_a_report_shows_the_dispersion_or_the_shape_of_the_noise(offline, tmp_path, flags, views):
    offline("simulate", "--shape", "1x1", "--components", 1, "--samples", 1000, *flags.split(),
            "--out", "data")
    offline("fit", "data", *flags.split()[:2], "--components", 1, "--report", "fit.html")
    page = render((tmp_path / "fit.html").as_uri())
    for view in [*views, "equivalent noise level by step"]:
        assert view in page


def test_a_familys_report_has_its_scale_its_gates_and_the_standard_errors(offline, tmp_path):
    random = np.random.default_rng(0)
    dose, age, exposure = random.normal(size=(3, 600))
    old = random.logistic(size=600) < 3 * age
    cases = random.poisson(np.exp(exposure + np.where(old, 3 + dose / 2, 1 - dose / 2)))
    pd.DataFrame(dict(dose=dose, age=age, exposure=exposure, y=cases)).to_csv(
        tmp_path / "cases.csv", index=False)
    fit = offline.json("fit", "cases.csv", "--family", "poisson", "--features", "dose", "--gate",
                       "age", "--offset", "exposure", "--report", "fit.html")
    page = render((tmp_path / "fit.html").as_uri())
    for view in ["1 feature ", "family poisson", "Fitted curves", "coefficient (log)",
                 "y per unit of exp(offset) by dose", "weight by age"]:
        assert view in page
    shown = re.findall(r">dose</td><td[^>]*>(.*?)</td><td[^>]*>(.*?)<", page)
    np.testing.assert_allclose(np.array(shown, float), [
        np.ravel([part["coefficients"], np.ravel(part["standard_errors"])])
        for part in fit["components"]], rtol=0.05)
