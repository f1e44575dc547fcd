from browser import render
from command_line import Mixsense
from server_process import Server

TOKEN = "the-token-of-this-test"


def test_the_dashboard_shows_datasets_jobs_and_the_chosen_estimate(planted, tmp_path):
    with Server(tmp_path / "store", "--http-listen", "127.0.0.1:0",
                environment={"MIXSENSE_TOKENS": TOKEN}) as server:
        url = f"http://anyone:{TOKEN}@{server.http_address}/"
        mixsense = Mixsense(tmp_path, MIXSENSE_SERVER=server.address, MIXSENSE_TOKEN=TOKEN)
        mixsense("create", "empty", "--shape", "3x3")
        mixsense("ingest", "scans", planted)
        mixsense("refine", "scans")
        assert "empty has no estimate yet" in render(url)
        page = render(url + "#scans")
    assert page.count('class="heat-map"') == 3
    for view in ["20,000", "SUCCEEDED", "CONVERGED", "Weights", "Residuals of", "Convergence"]:
        assert view in page
