"""What any installation of the service must be able to do."""

import re

import numpy as np
import pytest


def assert_serves(service):
    """It learns θ, and serves every file of the console and of the API page."""
    random = np.random.default_rng(1)
    phi = random.normal(size=(4000, 2))
    s = (phi @ [1.0, -0.5] + random.normal(size=4000) <= 0).astype(int)
    sensor = service.create({"dimension": 2})
    service.post(sensor, {"phi": phi.tolist(), "s": s.tolist()}).raise_for_status()
    assert service.estimate(sensor)["theta"] == pytest.approx([1.0, -0.5], abs=0.1)
    assert f'sensor="{sensor}"' in service.http.get("/metrics").text

    for page in ("/", "/docs"):
        response = service.http.get(page).raise_for_status()
        linked = re.findall(r'(?:src|href)="([^"]+\.(?:js|css))"', response.text)
        assert linked
        for link in linked:
            service.http.get(response.url.join(link)).raise_for_status()
