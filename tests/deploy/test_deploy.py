import json
import math
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.processes import fetch, free_ports, wait_until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
IMAGE = "pulsewise:local"
RULES = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def passes(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_prometheus_settings_pass_and_each_alert_fires_clears_and_is_explained(program):
    passes(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    tests = Path(__file__).with_name("alerts_test.yml")
    passes(program("promtool"), "test", "rules", tests)
    for text in (tests.read_text(), (ROOT / "docs/operations.md").read_text()):
        assert [rule["alert"] for rule in RULES if rule["alert"] not in text] == []


@pytest.mark.slow
def test_every_dashboard_query_returns_data_from_real_prometheus(program, cli, tmp_path):
    (port,) = free_ports(1)
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings |= {"global": {"scrape_interval": "300ms"}, "rule_files": [str(DEPLOY / "prometheus/alerts.yml")]}
    settings["scrape_configs"][0]["static_configs"][0]["targets"] = [f"127.0.0.1:{cli.http_port}"]
    (tmp_path / "p.yml").write_text(yaml.dump(settings))
    cli.start("--config.file=p.yml", f"--web.listen-address=127.0.0.1:{port}", program=[program("prometheus")])
    cli.daemon(
        "--source", "simulate", "--out", "out", "--set", "simulator.scan=rhi", "--set", "simulator.angles_deg=295"
    )

    def has_data(query):
        status, text = fetch(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}")
        result = json.loads(text)["data"]["result"] if status == 200 else []
        return bool(result) and all(math.isfinite(float(series["value"][1])) for series in result)

    panels = json.loads((DEPLOY / "grafana/dashboards/pulsewise.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    # This scan sees neither; tests/pulsewise/test_calibrate.py holds those queries against a daemon that does.
    queries = [query for query in queries if not re.search("pulsewise_(birdbath|sun)_", query)]
    assert len(queries) > 20
    for query in queries + re.findall(r"pulsewise_\w+", " ".join(rule["expr"] for rule in RULES)):
        wait_until(lambda query=query: has_data(query), 60)
    passes(program("promtool"), "check", "metrics", input=cli.get("/metrics")[1])


def test_the_compose_file_passes_its_schema_and_is_safe():
    passes(
        sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"
    )
    for service in SERVICES.values():
        assert service["image"] == IMAGE or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert not [key for key in service.get("environment", ()) if "PASSWORD" in key]
        assert service["healthcheck"]["test"]


def test_the_image_is_built_once_and_for_any_service_that_is_started_alone():
    (builder,) = [name for name, service in SERVICES.items() if "build" in service]

    def needs_builder(name):
        return name == builder or any(map(needs_builder, SERVICES[name].get("depends_on", ())))

    assert SERVICES[builder]["image"] == IMAGE
    assert all(needs_builder(name) for name, service in SERVICES.items() if service["image"] == IMAGE)


@pytest.mark.slow
def test_the_compose_commands_make_sweeps_as_local_processes(cli, sockets, tmp_path):
    (tmp_path / "s.toml").write_text(
        (DEPLOY / "pulsewise.toml").read_text() + '[simulator]\nscan = "rhi"\nangles_deg = [295]\n'
    )
    folder = sockets["transport.rays"].removeprefix("ipc://").removesuffix("/rays")
    places = {
        "/etc/pulsewise.toml": "s.toml",
        "/data": "out",
        "/sockets": folder,
        "${RADAR_SOURCE:-simulate}": "simulate",
    }
    stages = {name: service for name, service in SERVICES.items() if service["image"] == IMAGE}
    ports = dict(zip(stages, free_ports(len(stages)), strict=True))

    def local(text, name):
        for inside, here in (places | {"0.0.0.0:9710": f"127.0.0.1:{ports[name]}", ":9710": f":{ports[name]}"}).items():
            text = text.replace(inside, here)
        return text

    for name, service in stages.items():
        cli.environment |= {key: local(value, name) for key, value in service["environment"].items()}
        cli.start(*(local(word, name) for word in service["command"]))
    wait_until(lambda: any((tmp_path / "out").glob("cfrad.*.nc")))
    for name, service in stages.items():
        passes(sys.executable, "-c", local(service["healthcheck"]["test"][-1], name), env={"no_proxy": "*"})
    assert json.loads(fetch(f"http://127.0.0.1:{ports['display']}/live/status")[1])["shown_pulses"] > 0


def test_the_systemd_unit_verifies(program, tmp_path):
    unit = (DEPLOY / "pulsewise.service").read_text().replace("/opt/pulsewise/bin", str(Path(sys.executable).parent))
    (tmp_path / "pulsewise.service").write_text(unit)
    assert passes(program("systemd-analyze"), "verify", tmp_path / "pulsewise.service") == ""
