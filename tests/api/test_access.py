import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support.examples import ONE, PAPER
from tests.support.service import Service, run

KEYS = {"read": "r-3f9a", "write": "w-77c1", "admin": "a-90be"}
ROLES = [None, *KEYS]
S = "/v1/sensors/{id}"
#: The least role for each route. A route that is missing here fails the test.
NEEDS = {
    None: ["GET /healthz", "GET /readyz", "GET /ping", "GET /health"],
    "read": [
        f"GET {S}/observations",
        *("GET /metrics", "GET /v1/sensors", f"GET {S}", f"GET {S}/estimate", f"GET {S}/history"),
        *(f"GET {S}/response", f"GET {S}/answer", f"POST {S}/next-input"),
        *(f"GET {S}/snapshot", f"GET {S}/producers", f"POST {S}/predict", f"POST {S}/switch-point"),
        *(f"GET {S}/left-out", f"POST {S}/identify", "GET /v1/fleet", "GET /v1/snapshots"),
        *("GET /v1/logs", "GET /v1/logs/sample", "POST /v1/logs/preview", "POST /v1/logs/identify"),
    ],
    "write": [
        *(f"POST {S}/observations", "POST /v1/observations", f"DELETE {S}/producers/{{producer}}"),
        *("POST /write", "POST /api/v2/write", "POST /api/v3/write_lp", "POST /query"),
    ],
    "admin": [
        *(f"PUT {S}", f"PATCH {S}", f"DELETE {S}", f"POST {S}/reset", f"PUT {S}/snapshot"),
        "POST /v1/snapshots",
    ],
}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = ",".join(f"{role}:{secret}" for role, secret in KEYS.items())
    with Service(tmp_path_factory.mktemp("keyed"), api_keys=keys, log_level="debug") as service:
        yield service


def callers():
    yield None, {}
    yield None, {"Authorization": "Bearer wrong-key"}
    yield None, {"Authorization": "Bearer " + KEYS["admin"][:-1]}
    for scheme in ("Bearer", "Token"):
        for role, secret in KEYS.items():
            yield role, {"Authorization": f"{scheme} {secret}"}


def expected_refusal(role, needed):
    if ROLES.index(role) >= ROLES.index(needed):
        return None
    return 403 if role else 401


def socket_refusal(url, headers):
    try:
        with connect(url, additional_headers=headers):
            return None
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_every_route_with_no_key_a_wrong_key_and_each_role(keyed):
    paths = keyed.http.get("/openapi.json").json()["paths"]
    needs = {route: role for role, routes in NEEDS.items() for route in routes}
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(needs)
    pages = ["/", "/docs", "/openapi.json", "/static/index.html", "/docs-static/swagger-ui.css"]

    for route, needed in (needs | {f"GET {page}": None for page in pages}).items():
        method, path = route.format(id="healthz", producer="p").split()
        for role, headers in callers():
            status = keyed.http.request(method, path, headers=headers).status_code
            refusal = status if status in (401, 403) else None
            assert refusal == expected_refusal(role, needed), (route, role)
            assert status < 500

    for path in ("/v1/stream", "/v1/sensors/a/stream"):
        for role, headers in callers():
            assert socket_refusal(keyed.ws_url + path, headers) == expected_refusal(role, "write")

    assert keyed.http.post(f"/write?u=any&p={KEYS['write']}").status_code == 204
    assert not any(secret in keyed.log for secret in [*KEYS.values(), "wrong-key"])


@pytest.mark.parametrize("origin", ["http://elsewhere.example", "http://127.0.0.1:1", "null"])
def test_without_keys_another_origin_cannot_write_or_open_a_socket(service, origin):
    sensor, headers = service.create(PAPER), {"Origin": origin}
    for path in (f"/v1/sensors/{sensor}/observations", f"/v1/sensors/{sensor}/reset", "/write"):
        assert service.http.post(path, json=ONE, headers=headers).status_code == 403
    assert socket_refusal(f"{service.ws_url}/v1/stream", headers) == 403
    assert service.estimate(sensor)["count"] == 0


def test_without_keys_the_own_origin_can_write_but_a_rebound_name_cannot(service):
    path = f"/v1/sensors/{service.create(PAPER)}/observations"
    assert service.http.post(path, json=ONE, headers={"Origin": service.url}).status_code == 200
    rebound = {"Origin": "http://page.example", "Host": "page.example"}
    assert service.http.post(path, json=ONE, headers=rebound).json()["code"] == "foreign_host"


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"THETASTREAM_HOST": "0.0.0.0"}, "--allow-anonymous"),
        ({"THETASTREAM_API_KEYS": "root:hush-1"}, "role:secret"),
        ({"THETASTREAM_API_KEYS": "admin:changeme"}, "placeholder"),
        ({"THETASTREAM_REDIS_URL": "http://:hush-1@127.0.0.1"}, "redis+cluster"),
        ({"THETASTREAM_MAX_ROWS": "many"}, "THETASTREAM_MAX_ROWS"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused_at_start(tmp_path, variables, cause):
    result = run("serve", env=variables, cwd=tmp_path)
    assert result.returncode == 1
    assert cause in result.stderr
    assert "hush-1" not in result.stderr
    assert "Traceback" not in result.stderr


def test_health_needs_no_key(keyed):
    assert keyed.http.head("/healthz").status_code == 200
