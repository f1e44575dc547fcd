import pandas as pd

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
