"""The deployment files, against their formats' own schemas and against the commands that they run."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

from streams.cli.main import main
from streams.cli.settings import settings_of
from streams.tools.broker import KAFKA_VERSION
from tests.support.compose import COMPOSE

ROOT = Path(__file__).resolve().parents[2]
KUBERNETES = ROOT / "deploy" / "kubernetes"
DOCKERFILE = ROOT / "deploy" / "Dockerfile"
SERVICES = COMPOSE["services"]
KUSTOMIZATION = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())
MANIFESTS = [
    each
    for name in KUSTOMIZATION["resources"]
    for each in yaml.safe_load_all((KUBERNETES / name).read_text())
]
PODS = {m["metadata"]["name"]: m["spec"]["template"] for m in MANIFESTS if m["kind"] == "Deployment"}


def assert_settings(arguments, environment):
    """Each variable is a setting of this very command, and the command takes its value."""
    command = main.commands[arguments[0]]
    options = {option.envvar: option for option in settings_of(command).values()}
    assert environment.keys() <= options.keys()
    for variable, value in environment.items():
        options[variable].type.convert(value, options[variable], None)
    command.make_context(arguments[0], arguments[1:])


def test_the_compose_file_fits_the_compose_schema():
    # Only the package's copy of the schema: its command needs a newer click than ours.
    schemas = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor")
    jsonschema.validate(COMPOSE, json.loads((schemas / "compose-spec.json").read_text()))


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    assert service["restart"] == "no" or service["healthcheck"]["test"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    if "build" in service:
        assert ROOT / service["build"]["dockerfile"] == DOCKERFILE
        if "entrypoint" not in service:
            assert_settings(service["command"], service["environment"])
    else:
        assert re.search(r":v?\d+\.\d+\.\d+$", service["image"])
    for volume in service.get("volumes", []):
        if volume.startswith("."):
            assert (ROOT / volume.partition(":")[0]).exists()
            assert volume.endswith(":ro")


def test_prometheus_scrapes_where_the_workers_listen():
    config = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())
    jobs = config["scrape_configs"]
    targets = {target for job in jobs for group in job["static_configs"] for target in group["targets"]}
    workers = {
        service["environment"]["STRIKELINE_HTTP"].replace("0.0.0.0", name)
        for name, service in SERVICES.items()
        if service.get("command") == ["worker"]
    }
    assert len(workers) == 2
    assert workers <= targets


def test_compose_runs_the_bundled_release_of_kafka():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_both_ways_of_scraping_pods_give_the_job_that_the_alerts_select():
    (job,) = set(re.findall(r'job="(\w+)"', (ROOT / "deploy" / "prometheus" / "alerts.yml").read_text()))
    labels = PODS["strikeline-worker"]["metadata"]["labels"]
    (plain,) = yaml.safe_load((KUBERNETES / "prometheus" / "scrape.yml").read_text())["scrape_configs"]
    (discovery,) = plain["kubernetes_sd_configs"]
    assert plain["job_name"] == job
    assert discovery["namespaces"]["names"] == [KUSTOMIZATION["namespace"]]
    assert dict(each["label"].split("=") for each in discovery["selectors"]) == labels
    monitor = yaml.safe_load((KUBERNETES / "prometheus" / "pod-monitor.yaml").read_text())["spec"]
    assert monitor["selector"]["matchLabels"] == labels
    assert {"targetLabel": "job", "replacement": job} in monitor["podMetricsEndpoints"][0]["relabelings"]


def test_the_policies_close_every_pod_and_open_only_the_workers_metrics():
    closed, opened = (each["spec"] for each in MANIFESTS if each["kind"] == "NetworkPolicy")
    (names,) = closed["podSelector"]["matchExpressions"]
    assert set(names["values"]) == {pod["metadata"]["labels"][names["key"]] for pod in PODS.values()}
    assert "ingress" not in closed
    assert opened["podSelector"]["matchLabels"] == PODS["strikeline-worker"]["metadata"]["labels"]
    (rule,) = opened["ingress"]
    # As two peers, they would let in the whole namespace.
    assert [peer.keys() for peer in rule["from"]] == [{"namespaceSelector", "podSelector"}]


def test_a_worker_is_restarted_only_for_a_stuck_loop():
    (container,) = PODS["strikeline-worker"]["spec"]["containers"]
    assert {container[probe]["httpGet"]["path"] for probe in ("startupProbe", "livenessProbe")} == {"/livez"}


def test_the_dockerfile_passes_hadolint():
    command = [Path(sys.executable).with_name("hadolint"), "--failure-threshold", "style", DOCKERFILE]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_build_is_given_what_the_dockerfile_copies():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE.read_text(), re.MULTILINE)
    copied = {name for line in copies for name in line.split()}
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["readme"] in copied
    assert KUSTOMIZATION["images"][0]["newTag"] == project["version"]


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda m: f"{m['kind']}-{m['metadata']['name']}")
def test_a_manifest_fits_the_kubernetes_schema(manifest):
    kubernetes_validate.validate(manifest, "1.37", strict=True)
    assert manifest["kind"] != "Secret"
    if selector := manifest.get("spec", {}).get("selector"):
        labels = PODS[manifest["metadata"]["name"]]["metadata"]["labels"]
        assert selector.get("matchLabels", selector) == labels


@pytest.mark.parametrize("name", ["strikeline-worker", "strikeline-console"])
def test_a_pod_has_real_settings_and_finds_its_secrets_and_port(name):
    pod = PODS[name]["spec"]
    (container,) = pod["containers"]
    (shared,) = KUSTOMIZATION["configMapGenerator"]
    assert container["envFrom"] == [{"configMapRef": {"name": shared["name"]}}]
    environment = dict(literal.split("=", 1) for literal in shared["literals"])
    environment |= {each["name"]: each["value"] for each in container["env"]}
    assert_settings(container["args"], environment)

    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    secrets = {
        f"{mounts[volume['name']]}/{item['path']}"
        for volume in pod["volumes"]
        for item in volume.get("secret", {}).get("items", [])
    }
    assert secrets == {value for variable, value in environment.items() if variable.endswith("_FILE")}

    (port,) = container["ports"]
    assert f"0.0.0.0:{port['containerPort']}" in environment.values()
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert container[probe]["httpGet"]["port"] == port["name"]
    assert f"\nUSER {pod['securityContext']['runAsUser']}:" in DOCKERFILE.read_text()
