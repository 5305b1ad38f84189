import json
import re
import subprocess

from tests.support.examples import NAMED, PAPER, paper_observations
from tests.support.paths import BIN
from tests.support.service import Service


def test_every_request_example_runs(service):
    ran = 0
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            for kind, content in operation.get("requestBody", {}).get("content", {}).items():
                for example in content.get("examples", {}).values():
                    value = example["value"]
                    response = service.http.request(
                        method,
                        path.format(id="example"),
                        content=value if isinstance(value, str) else json.dumps(value),
                        headers={"content-type": kind},
                    )
                    assert response.is_success, (path, response.text)
                    ran += 1
    assert ran >= 11


def test_the_page_loads_all_that_it_needs_from_the_service(service):
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", service.http.get("/docs").text)
    assert len(addresses) >= 3
    for address in addresses:
        assert address.startswith("/")
        assert service.http.get(address).status_code == 200


def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(tmp_path):
    # Most requests go to sensors that exist, or they would all end at 404.
    (tmp_path / "schemathesis.toml").write_text(
        '[dictionaries.sensors]\nvalues = ["example", "named"]\n'
        '[parameters]\n"path.id" = { dictionary = "sensors", probability = 0.8 }\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with Service(tmp_path) as service:
        service.post(service.create(PAPER, "example"), paper_observations(100))
        service.create(NAMED, "named")
        for selection in ("--exclude-method", "--include-method"):
            result = subprocess.run(
                [
                    *(BIN / "schemathesis", "run", f"{service.url}/openapi.json"),
                    *("--checks", f"{checks},response_schema_conformance", selection, "DELETE"),
                    *("--phases", "examples,coverage,fuzzing", "--max-examples", "30"),
                    # Each of these starts a process. test_logs.py tries their jobs in this one.
                    *("--exclude-path-regex", "^/v1/logs/(preview|identify)"),
                    *("--seed", "1", "--suppress-health-check", "all"),
                ],
                cwd=tmp_path,
                capture_output=True,
                text=True,
            )
            assert result.returncode == 0, result.stdout[-6000:] + result.stderr
        assert '"level": "error"' not in service.log
