"""Validates an OpenAPI document, and real answers against it. Prints the faults as JSON."""

import json
import sys
from pathlib import Path

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

given = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
document = given["document"]
validate(document)
faults: list[str] = []
for path, answer in given["answers"]:
    (operation,) = document["paths"][path].values()
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    validator = Draft202012Validator({**schema, "components": document["components"], "unevaluatedProperties": False})
    faults += [f"{path}: {error.message[:200]}" for error in validator.iter_errors(answer)]
print(json.dumps(faults))
