"""The recipes in deploy/: run where that is possible, and otherwise held against their schemas."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import distribution

import jsonschema
import pytest
import yaml

import uqengine as uq
from cases import DATA, ROOT
from cluster.rig import BIN, Rig, free_port, is_listening, wait_until

DEPLOY = ROOT / "deploy"
WITH_OUR_COMMANDS = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}

STRANGER = """import ssl, sys
from distributed import Client, Security
class Anonymous(Security):
    def get_connection_args(self, role):
        context = ssl.create_default_context(cafile="tls/ca.pem")
        context.check_hostname = False
        return {"ssl_context": context}
for address, security in (("tls://" + sys.argv[1], Anonymous()), ("tcp://" + sys.argv[1], None)):
    try:
        Client(address, security=security, timeout=2)
    except Exception:
        print("turned away")
"""


@pytest.mark.faults
def test_hosts_by_hand_over_tls_turn_strangers_away(tmp_path):
    subprocess.run([DEPLOY / "certificates.sh", "tls"], cwd=tmp_path, check=True)
    port, node = free_port(), DEPLOY / "node.sh"
    address = f"tls://127.0.0.1:{port}"
    with Rig(tmp_path) as rig:
        rig.start(
            node, "scheduler", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0", env=WITH_OUR_COMMANDS
        )
        wait_until(lambda: is_listening(port))
        rig.start(node, "worker", address, "--nworkers", 1, "--host", "127.0.0.1", env=WITH_OUR_COMMANDS)
        stranger = rig.start(sys.executable, "-c", STRANGER, f"127.0.0.1:{port}")
        driver = rig.start(
            node,
            "uqengine",
            "run",
            DATA / "format-1.toml",
            "-o",
            "out.zarr",
            "--scheduler",
            address,
            env=WITH_OUR_COMMANDS,
        )
        assert driver.wait(200) == 0, rig.output(driver)
        stranger.wait(60)
        assert rig.output(stranger).count("turned away") == 2
    assert (uq.open_results(tmp_path / "out.zarr").status == 1).all()


def test_compose_follows_its_schema_and_publishes_no_port():
    subprocess.run(
        [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"], check=True
    )
    assert not any(
        "ports" in service for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    )


def test_compose_builds_each_image_once():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert sorted(one["image"] for one in services if "build" in one) == sorted({one["image"] for one in services})


def test_the_certificates_pass_a_strict_check_and_the_authoritys_key_is_gone(tmp_path):
    subprocess.run([DEPLOY / "certificates.sh", "my keys"], cwd=tmp_path, check=True)
    folder = tmp_path / "my keys"
    assert {file.name: file.stat().st_mode & 0o077 for file in folder.iterdir()} == {
        "ca.pem": 0,
        "cert.pem": 0,
        "key.pem": 0,
    }
    subprocess.run(["openssl", "verify", "-x509_strict", "-CAfile", "ca.pem", "cert.pem"], cwd=folder, check=True)


def test_a_failing_openssl_is_quoted_and_leaves_no_key(tmp_path):
    (tmp_path / "openssl").write_text(
        f'#!/bin/sh\n[ "$1" != x509 ] && exec {shutil.which("openssl")} "$@"\necho unknown option >&2\nexit 1\n'
    )
    (tmp_path / "openssl").chmod(0o700)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    outcome = subprocess.run(
        [DEPLOY / "certificates.sh", "tls"], cwd=tmp_path, env=path, capture_output=True, text=True
    )
    assert outcome.returncode == 1
    assert "update OpenSSL:\nunknown option" in outcome.stderr
    assert not list((tmp_path / "tls").iterdir())


def test_git_for_windows_checks_the_scripts_out_with_line_feeds(tmp_path):
    shutil.copytree(DEPLOY, tmp_path / "deploy")
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    for command in (["init", "-q"], ["add", "."], ["checkout-index", "-a", "--prefix=out/"]):
        subprocess.run(["git", "-c", "core.autocrlf=true", *command], cwd=tmp_path, check=True)
    for name in ("node.sh", "tls.env", "certificates.sh"):
        assert b"\r" not in (tmp_path / "out/deploy" / name).read_bytes()


def test_kubernetes_has_the_operators_ports_and_one_volume_for_the_results():
    cluster, driver = (
        yaml.safe_load((DEPLOY / f"kubernetes{name}.yaml").read_text())["spec"] for name in ("", "-driver")
    )
    claim, policy = yaml.safe_load_all((DEPLOY / "kubernetes-support.yaml").read_text())
    service, container = cluster["scheduler"]["service"], cluster["scheduler"]["spec"]["containers"][0]
    ports = {port["name"]: port["port"] for port in service["ports"]}
    assert ports == {port["name"]: port["containerPort"] for port in container["ports"]}
    assert ports.keys() == {"tcp-comm", "http-dashboard"}
    assert policy["spec"]["podSelector"]["matchLabels"] == service["selector"]
    assert [rule["ports"][0]["port"] for rule in policy["spec"]["ingress"] if "from" not in rule] == [ports["tcp-comm"]]
    for pod in (cluster["worker"]["spec"], driver["template"]["spec"]):
        name = next(mount["name"] for mount in pod["containers"][0]["volumeMounts"] if mount["mountPath"] == "/study")
        assert {"name": name, "persistentVolumeClaim": {"claimName": claim["metadata"]["name"]}} in pod["volumes"]


def test_the_image_copies_what_exists_and_is_not_root():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line]
    assert all((ROOT / source).exists() for line in lines if line[0] == "COPY" for source in line[1:-1])
    assert [line[1] for line in lines if line[0] == "USER"] == ["1000"]


def closed(schema):
    """Kubernetes drops unknown keys quietly, so typos pass unless they are forbidden."""
    if not isinstance(schema, dict):
        return [*map(closed, schema)] if isinstance(schema, list) else schema
    strict = {"additionalProperties": False} if isinstance(schema.get("properties"), dict) and "type" in schema else {}
    return strict | {key: closed(value) for key, value in schema.items()}


def test_the_dask_cluster_follows_the_operators_schema():
    operator = distribution("dask-kubernetes")
    file = next(path for path in operator.files if path.name == "daskcluster.yaml" and "crds" in path.parts)
    schema = closed(
        yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"][
            "spec"
        ]
    )
    spec = yaml.safe_load((DEPLOY / "kubernetes.yaml").read_text())["spec"]
    jsonschema.Draft4Validator(schema).validate(spec)
    spec["worker"]["spec"]["containers"][0]["imag"] = "typo"
    assert not jsonschema.Draft4Validator(schema).is_valid(spec)


@pytest.mark.skipif(
    not os.environ.get("UQENGINE_TEST_SLURM") or not shutil.which("sbatch"),
    reason="set UQENGINE_TEST_SLURM on a single-node Slurm",
)
def test_a_real_slurm_job(tmp_path):
    options = ["--cores", "1", "--memory", "1GB", "--jobs", "1", "--host", "127.0.0.1"]
    subprocess.run(
        [sys.executable, DEPLOY / "slurm.py", DATA / "format-1.toml", "out.zarr", *options],
        cwd=tmp_path,
        check=True,
        timeout=300,
    )
    assert (uq.open_results(tmp_path / "out.zarr").status == 1).all()
