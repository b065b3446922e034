"""A real Superset draws a monthly chart in a real browser.

Superset pins its own dependencies, so it lives in another environment, whose `superset` command
the variable SUPERSET names.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.server.support import HOST, until

pytestmark = pytest.mark.clients

SETUP = [
    "db upgrade",
    "fab create-admin --username a --firstname a --lastname a --email a@example.org --password",
    "init",
]
# Every request is the administrator's, so that the browser need not fill in a form.
CONFIG = """
SECRET_KEY = {secret!r}
SQLALCHEMY_DATABASE_URI = "sqlite:///{folder}/superset.db"
WTF_CSRF_ENABLED = TALISMAN_ENABLED = False

def FLASK_APP_MUTATOR(app):
    from flask import g
    from flask_login import login_user

    @app.before_request
    def log_in():
        g.user = app.appbuilder.sm.find_user("a")
        login_user(g.user)
"""
FILTERS = [
    {"subject": "day", "operator": "TEMPORAL_RANGE", "comparator": "2024-02-01 : 2024-04-01"},
    {"subject": "channel", "operator": "IN", "comparator": ["web"]},
]
CHART = {
    "viz_type": "echarts_timeseries_bar",
    "x_axis": "day",
    "time_grain_sqla": "P1M",
    "metrics": ["count"],
    "show_value": True,
    "row_limit": 10_000,
    "adhoc_filters": [{"clause": "WHERE", "expressionType": "SIMPLE", **f} for f in FILTERS],
}
QUIET = "background-networking component-update sync quic gpu"


@pytest.fixture
def superset(tmp_path):
    """Its address."""
    if not (program := os.environ.get("SUPERSET")) or not shutil.which("chromium"):
        pytest.skip("it needs Chromium, and the variable SUPERSET: see docs/tools.md")
    config = tmp_path / "superset_config.py"
    config.write_text(CONFIG.format(secret=secrets.token_hex(32), folder=tmp_path), "utf-8")
    places = {"SUPERSET_CONFIG_PATH": config, "SUPERSET_HOME": tmp_path, "HOME": tmp_path}
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with (tmp_path / "superset.log").open("w") as log:
        how = {"env": {"PATH": os.environ["PATH"], **places}, "stdout": log, "stderr": log}
        for step in SETUP:
            words = step.replace("--password", f"--password {secrets.token_hex(8)}").split()
            subprocess.run([program, *words], check=True, cwd=tmp_path, **how)
        serve = [program, "run", "--host", HOST, "--port", str(port), "--with-threads"]
        with subprocess.Popen(serve, cwd=tmp_path, **how) as server:
            try:
                until(lambda: is_open(port), seconds=180)
                yield f"http://{HOST}:{port}"
            finally:
                server.terminate()


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def post(address, path, **body):
    headers = {"Content-Type": "application/json"}
    request = Request(f"{address}/api/v1/{path}", json.dumps(body).encode(), headers)
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=120) as reply:
            return json.load(reply)
    except HTTPError as error:
        pytest.fail(error.read().decode())


def test_a_monthly_chart_with_a_time_range_and_a_filter(site, charged, superset, tmp_path):
    database = post(superset, "database/", database_name="shop", sqlalchemy_uri=site.url())["id"]
    table = post(superset, "dataset/", database=database, schema="public", table_name="sale")["id"]
    source = {"datasource_id": table, "datasource_type": "table", "viz_type": CHART["viz_type"]}
    params = json.dumps({**CHART, "datasource": f"{table}__table"})
    chart = post(superset, "chart/", slice_name="Web sales", params=params, **source)["id"]
    assert not charged()
    browser = [
        *("chromium", "--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'browser'}"),
        *(f"--disable-{what}" for what in QUIET.split()),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}",
        *("--window-size=1400,900", "--virtual-time-budget=30000", "--dump-dom"),
        f"--screenshot={tmp_path / 'chart.png'}",
    ]

    page = subprocess.run(
        [*browser, f"{superset}/explore/?slice_id={chart}"], capture_output=True, timeout=300
    ).stdout.decode()

    assert "<canvas" in page and "2 rows" in page
    assert len(charged()) == 1
    sql = "SELECT COUNT(*) AS n FROM sale"
    answer = post(superset, "sqllab/execute/", database_id=database, sql=sql, schema="public")
    assert answer["data"] == [{"n": 60}]
    assert len(charged()) == 2
