"""The commands refuse to listen beyond loopback without authentication."""

import subprocess
import sys

import pytest

from tests.support.servers import clean_environment

EVERYWHERE = "0.0.0.0"


@pytest.mark.parametrize(
    ("command", "listener"),
    [("serve", "mllp"), ("serve", "dicom"), ("gateway", "dicom"), ("gateway", "http"), ("worker", "metrics")],
)
def test_an_open_listener_stops_the_start_even_if_the_others_are_allowed(tmp_path, command, listener):
    environment = clean_environment(
        **{f"{listener}_host": EVERYWHERE},
        **dict.fromkeys(("http_port", "mllp_port", "dicom_port", "mqtt_port", "metrics_port"), 0),
        allow_unauthenticated=",".join({"http", "mllp", "dicom", "metrics"} - {listener}),
        data_dir=tmp_path / "data",
        redis_url=f"unix://{tmp_path}/absent.sock",
        mqtt_url="off",
    )
    finished = subprocess.run(
        [sys.executable, "-m", "fqrs", command], env=environment, capture_output=True, text=True, timeout=120
    )
    assert finished.returncode == 2
    assert f"FQRS_ALLOW_UNAUTHENTICATED={listener}" in finished.stderr
    assert not (tmp_path / "data").exists()
