import re

from browser import render
from command_line import Mixsense
from raw_client import Planted, RawClient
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
        assert "empty has no estimate yet" in render(url + "#empty")
        page = render(url + "#scans")
    assert page.count('class="heat-map"') == 3
    for view in ["20,000", "SUCCEEDED", "CONVERGED", "Weights", "Residuals of", "Convergence"]:
        assert view in page


def test_among_many_datasets_a_stale_one_comes_first_and_can_be_searched_for(tmp_path):
    planted = Planted((3, 1), components=2, rank=1, noise=0.05)
    with Server(tmp_path / "store", "--http-listen", "127.0.0.1:0") as server:
        client = RawClient(server)
        for index in range(200):
            client.create(f"d{index:03}", planted.shape)
        for name in ["d050", "d150", "d150"]:
            client.ingest(name, *planted.draw(300))
            client.refine(name, components=2)
        client.ingest("d150", *planted.draw(70))
        page, found = (render(f"http://{server.http_address}/{fragment}")
                       for fragment in ["", "#d050?search=stale"])

    def listed(markup):
        return re.findall(r'href="#(\w+)".*?class="status (\w+)"', markup)

    assert listed(page)[:3] == [("d150", "STALE"), ("d050", "CONVERGED"), ("d000", "NONE")]
    assert len(listed(page)) == 200 and listed(found) == [("d150", "STALE")]
    for view in ["as CONVERGED, has not seen the newest 70 samples", "Weights over time",
                 "Errors over time", "Forecast", "Settings", "standard error"]:
        assert view in page
