"""The deployment files against their schemas, and against the server's settings."""

import re
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from snfp_service.settings import Settings
from tests.support import ROOT

OF_COMPOSE_ITSELF = {"SNFP_REPLICAS", "SNFP_PUBLISH"}


def test_compose_meets_its_schema():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    command = [sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_kubernetes_meets_its_schemas():
    resources = list(yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text()))
    assert {"Deployment", "Service", "HorizontalPodAutoscaler"} <= {r["kind"] for r in resources}
    for resource in resources:
        kubernetes_validate.validate(resource, "1.37", strict=True)


@pytest.mark.parametrize("name", ["Dockerfile", "docker-compose.yml", "deploy/kubernetes.yaml"])
def test_every_variable_is_a_setting(name):
    used = set(re.findall(r"SNFP_[A-Z_]+", (ROOT / name).read_text())) - OF_COMPOSE_ITSELF
    assert used
    assert used <= {f"SNFP_{setting.upper()}" for setting in Settings.model_fields}


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs" / "deployment.md").read_text()
    flags = [f"`--{name.replace('_', '-')}`" for name in Settings.model_fields]
    assert [flag for flag in flags if flag not in manual] == []
