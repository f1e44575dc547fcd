"""Requests to a server's HTTP port."""

import http.client
import json
import re

from raw_client import wait_for

HTTP = ["--http-listen", "127.0.0.1:0"]


def get(server, path, headers=None, tls=None, method="GET", timeout=60):
    address = server.http_address
    connection = (http.client.HTTPSConnection(address, context=tls, timeout=timeout) if tls
                  else http.client.HTTPConnection(address, timeout=timeout))
    connection.request(method, path, headers=headers or {})
    response = connection.getresponse()
    response.text = response.read().decode()
    return response


def get_json(server, path, headers=None):
    response = get(server, path, headers)
    assert response.status == 200, response.text
    return json.loads(response.text)


def calls_counted(server, method):
    """How many calls of the method have ended, by their code."""
    found = re.findall(rf'^mixsense_calls_total{{code="(\w+)",method="{method}"}} (\d+)$',
                       get(server, "/metrics").text, re.MULTILINE)
    return {code: int(count) for code, count in found}


def metric(server, name):
    """The sum of the metric over its labels."""
    values = re.findall(rf"^mixsense_{name}(?:{{.*}})? (\S+)$", get(server, "/metrics").text,
                        re.MULTILINE)
    assert values, f"there is no metric mixsense_{name}"
    return sum(map(float, values))


def wait_until_settled(server):
    """Returns once no dataset has work in the background, under way or planned."""
    wait_for(lambda: not metric(server, "dataset_maintenance_pending")
             and not metric(server, "dataset_refresh_pending"), 600)
