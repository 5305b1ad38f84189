"""The counts of the fleet, and the list by status and warning, on each kind of store."""

from tests.support.examples import PAPER, paper_observations, snapshot
from tests.support.service import new_id, wait_until
from thetastream_client import Client

STUCK = [row | {"s": 1} for row in paper_observations(300)]


def test_the_list_by_status_follows_every_kind_of_change(api):
    group = new_id()
    new, stuck, sound = (api.create(PAPER, f"{group}-{name}") for name in ("a", "b", "c"))
    api.post(stuck, STUCK)
    api.post(sound, paper_observations(300))
    saved = snapshot(api, stuck)

    def expect(sensors, **filters):
        def found():
            return [each["sensor"] for each in client.sensors(search=group, **filters)]

        wait_until(lambda: found() == sensors, what=f"{filters} to be {sensors}")

    with Client(api.url, retries=3) as client:
        expect([new], status="waiting")
        expect([sound], status=api.estimate(sound)["status"])
        expect([stuck], warning="saturated_output")
        expect([stuck], status="unreliable", warning="saturated_output")
        expect([], status="waiting", warning="saturated_output")
        counts = client.fleet()
        assert min(counts["statuses"]["unreliable"], counts["warnings"]["saturated_output"]) >= 1

        client.reset(stuck)
        expect([new, stuck], status="waiting")
        client.import_snapshot(sound, saved, overwrite=True)
        expect([sound], warning="saturated_output")
        client.delete(sound)
        expect([], status="unreliable")
        first = client.sensor_page(search=group, status="waiting", limit=1)
        assert (first["sensors"][0]["sensor"], first["next"]) == (new, new)


def test_an_unknown_status_or_warning_is_refused_with_the_choices(service):
    for name, choice in (("status", "converged"), ("warning", "drift")):
        response = service.http.get("/v1/sensors", params={name: "fine"})
        assert (response.status_code, choice in response.json()["detail"]) == (422, True)
