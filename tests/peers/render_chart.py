"""Lints, renders and validates the chart with Helm's own SDK, once for each case in a JSON file.

A case is a values file in the chart's ci/ and values to lay over it. Prints each one's resources or its error, as JSON.
"""

import json
import sys
from pathlib import Path
from typing import Any

import helm_python as helm
import kubernetes_validate
import yaml

CHART = Path(__file__).parents[2] / "charts" / "formwatch"
OLDEST_KUBERNETES = "1.25"
# Their schemas come with the Prometheus Operator, not with Kubernetes.
CUSTOM_KINDS = {"ServiceMonitor", "PrometheusRule"}


def resources(values: dict[str, Any]) -> list[dict[str, Any]]:
    with helm.Chart.load(CHART) as chart:
        chart.validate_schema(values)
        files = chart.render(values, name="quality", namespace="plant")
    report = helm.lint(CHART, values, strict=True, kube_version=f"v{OLDEST_KUBERNETES}.0")
    assert not report["errors"], report
    texts = (text for name, text in files.items() if name.endswith(".yaml"))
    found = [resource for text in texts for resource in yaml.safe_load_all(text) if resource]
    for resource in found:
        if resource["kind"] not in CUSTOM_KINDS:
            for version in (OLDEST_KUBERNETES, kubernetes_validate.latest_version()):
                kubernetes_validate.validate(resource, version, strict=True)
    return found


def outcome(file: str, changes: dict[str, Any]) -> dict[str, Any]:
    values = helm.values_from_yaml((CHART / "ci" / file).read_text(encoding="utf-8"))
    try:
        return {"resources": resources(values | changes)}
    except helm.HelmError as error:
        return {"error": str(error)}


print(json.dumps([outcome(*case) for case in json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))]))
