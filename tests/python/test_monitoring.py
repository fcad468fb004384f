"""The files under deploy/ and the OpenAPI description, against the real tools and a real daemon."""

import json
import re
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import jsonschema
import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard
from harness import ROOT, Daemon, daemon
from openapi_spec_validator import validate

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())


def eventually(probe: Callable[[], object]) -> bool:
    deadline = time.monotonic() + 90
    while not probe() and time.monotonic() < deadline:
        time.sleep(0.2)
    return bool(probe())


class Scraped(NamedTuple):
    """What Prometheus scrapes, and the daemons that take the input."""

    target: Daemon
    daemons: list[Daemon]


@contextmanager
def serve(folder: Path, *flags: str) -> Iterator[Daemon]:
    """A daemon with a state folder, the example backtests, an edge and finished audits."""
    (folder / "search.toml").write_text(
        (DEPLOY / "examples/backtests.toml").read_text()
        + "watch = ['strategy_?']\naudit = { refit.replicates = 99, overfitting = {}, walk_forward = {} }"
    )
    with daemon("serve", "--config", folder / "search.toml", "--state", folder / "state", *flags) as server:
        server.call("/v1/searches/backtests/models", b'{"returns": "market + 0.01 + strategy_1 - strategy_2"}')
        server.call("/v1/searches/backtests/observations", (DEPLOY / "examples/backtests.csv").read_bytes())
        assert eventually(lambda: b"deflated_sharpe" in server.call("/metrics"))
        yield server


@pytest.fixture(scope="module")
def server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Daemon]:
    with serve(tmp_path_factory.mktemp("daemon")) as server:
        yield server


@pytest.fixture(scope="module", params=["alone", "sharded"])
def scraped(request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Scraped]:
    if request.param == "alone":
        server = request.getfixturevalue("server")
        yield Scraped(server, [server])
        return
    with ExitStack() as stack:
        shards = [stack.enter_context(serve(tmp_path_factory.mktemp("shard"), "--shard", f"{i}/2")) for i in (0, 1)]
        merger = stack.enter_context(daemon("merge", "--interval", 0.05, *(shard.url for shard in shards)))
        assert eventually(lambda: b"shard_audit_pvalue" in merger.call("/metrics"))
        yield Scraped(merger, shards)


def test_every_alert_has_the_metrics_that_it_needs(scraped: Scraped) -> None:
    needed = set(re.findall(r"realitycheck_\w+", (DEPLOY / "prometheus/alerts.yml").read_text()))
    if scraped.target in scraped.daemons:
        needed -= {"realitycheck_merge_complete", "realitycheck_shard_up"}
    assert eventually(lambda: needed <= set(re.findall(r"(?m)^\w+", scraped.target.call("/metrics").decode())))
    assert not re.search(rb"(?m)^realitycheck_(audit_)?pvalue.*shard=", scraped.target.call("/metrics"))


def test_promtool_accepts_the_metrics_config_and_alerts(scraped: Scraped) -> None:
    subprocess.run(["promtool", "check", "metrics"], input=scraped.target.call("/metrics"), check=True)
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts_test.yml"]):
        subprocess.run(["promtool", *arguments], cwd=DEPLOY / "prometheus", check=True)


def test_the_dashboard_survives_grafanas_own_models() -> None:
    def lost(ours: object, kept: object, path: str) -> Iterator[str]:
        if isinstance(ours, dict) and isinstance(kept, dict):
            for key, value in ours.items():
                yield from lost(value, kept.get(key), f"{path}.{key}")
        elif isinstance(ours, list) and isinstance(kept, list) and len(ours) == len(kept):
            for index, value in enumerate(ours):
                yield from lost(value, kept[index], f"{path}[{index}]")
        elif ours != kept:
            yield path

    register_default_plugins()
    # The SDK drops every key that Grafana's schema lacks.
    kept = json.loads(JSONEncoder().encode(Dashboard.from_json(DASHBOARD)))
    assert list(lost(DASHBOARD, kept, "")) == []
    assert [variable["name"] for variable in DASHBOARD["templating"]["list"]] == ["datasource", "search"]


def test_every_panel_gets_data_from_a_real_prometheus(scraped: Scraped, tmp_path: Path) -> None:
    settings = (DEPLOY / "prometheus/prometheus.yml").read_text()
    (tmp_path / "prometheus.yml").write_text(
        settings.replace("realitycheck:19570", scraped.target.address).replace(" 5s", " 1s")
    )
    shutil.copy(DEPLOY / "prometheus/alerts.yml", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def has_data(expression: str) -> bool:
        # Updates keep coming, since a latency has no quantile without them.
        model = json.dumps({"returns": f"market + 1 / {time.time_ns()}"}).encode()
        for server in scraped.daemons:
            server.call("/v1/searches/backtests/models", model)
        query = expression.replace("$search", "backtests").replace("$__rate_interval", "1m")
        try:
            with opener.open(f"http://{address}/api/v1/query?query={urllib.parse.quote(query)}") as response:
                return any(series["value"][1] != "NaN" for series in json.load(response)["data"]["result"])
        except OSError:
            return False

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
        try:
            metric, label = re.findall(r"\w+", DASHBOARD["templating"]["list"][1]["query"])[1:]
            queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
            if scraped.target not in scraped.daemons:
                # Here some model is superior, and summaries do not say how many are.
                queries.remove('realitycheck_superior_models{search="$search"}')
                queries.remove('realitycheck_families{search="$search"}')
                assert b"realitycheck_superior_models{" not in scraped.target.call("/metrics")
            for query in [f'{metric}{{{label}="backtests"}}', 'up{job="realitycheck"} == 1', *queries]:
                assert eventually(lambda query=query: has_data(query)), query
        finally:
            prometheus.kill()


def test_answers_fit_the_openapi_description(server: Daemon) -> None:
    api = yaml.safe_load((ROOT / "docs/openapi.yaml").read_text())
    validate(api)
    routes = re.findall(r'\.route\("([^"]+)"', (ROOT / "src/server/routes.rs").read_text())
    assert sorted(api["paths"]) == sorted(routes)
    bodies = {
        "observations": (DEPLOY / "examples/backtests.csv").read_bytes(),
        "models": b'{"returns": "-market"}',
        "retire": b'{"models": ["-market"]}',
        "undo": b'{"entry": 5}',
        "reload": b"",
    }
    for path, methods in api["paths"].items():
        for method in methods.keys() & {"get", "post"}:
            body = bodies.get(path.rsplit("/", 1)[1], bodies["observations"]) if method == "post" else None
            answer = server.call(path.replace("{name}", "backtests"), body)
            if described := methods[method]["responses"]["200"]["content"].get("application/json"):
                jsonschema.validate(json.loads(answer), {**described["schema"], "components": api["components"]})
    # After a correction, `audit_runs` returns with the audit's next run.
    fields = api["components"]["schemas"]["Report"]["properties"].keys()
    assert eventually(lambda: json.loads(server.call("/v1/searches/backtests")).keys() == fields)


def test_systemd_accepts_the_unit(tmp_path: Path) -> None:
    unit = (DEPLOY / "systemd/realitycheck.service").read_text()
    (tmp_path / "realitycheck.service").write_text(
        unit.replace("/usr/local/bin/realitycheck", str(shutil.which("realitycheck")))
    )
    done = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / "realitycheck.service"], capture_output=True, text=True, check=True
    )
    assert "realitycheck.service" not in done.stderr


def test_the_manifests_use_real_flags_and_files() -> None:
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for service in services.values():
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service.get("volumes", []))
    objects = yaml.safe_load_all((DEPLOY / "kubernetes/realitycheck.yaml").read_text())
    shards, merger = (item["spec"] for item in objects if item["kind"] != "Service")
    serve, merge = (spec["template"]["spec"]["containers"][0]["args"] for spec in (shards, merger))
    version = re.findall(r'^version = "(.+)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[0]
    images = {spec["template"]["spec"]["containers"][0]["image"] for spec in (shards, merger)}
    assert images == set(re.findall(r" -t (\S+)", (DEPLOY / "Dockerfile").read_text())) == {f"realitycheck:{version}"}
    assert f"--shard=$(SHARD)/{shards['replicas']}" in serve
    assert sum(argument.startswith("http://") for argument in merge) == shards["replicas"]
    for command in (services["realitycheck"]["command"], serve, merge):
        usage = subprocess.check_output(["realitycheck", command[0], "--help"], text=True)
        assert all(f"{flag.split('=')[0]}" in usage for flag in command if flag.startswith("--"))
