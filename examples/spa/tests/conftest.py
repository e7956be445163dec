"""Starts the demo, and signs in over HTTP as a browser would."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import httpx
import pytest
from fastapi.testclient import TestClient

import api

ROOT = Path(__file__).resolve().parent.parent.parent.parent
# tpu-portal is in the unpacked archive, in a checkout after `cargo run`, or on PATH.
SEARCH_PATH = os.pathsep.join([str(ROOT), str(ROOT / "target/debug"), os.environ["PATH"]])


@pytest.fixture(scope="session")
def portal_url(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    program = shutil.which("tpu-portal", path=SEARCH_PATH)
    assert program, "tpu-portal is not on PATH"
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    env = {name: it for name, it in os.environ.items() if not name.startswith(("PORTAL_", "TPU_"))}
    command = [program, "demo", "--url", f"http://{address}"]
    folder = tmp_path_factory.mktemp("portal")
    with subprocess.Popen(command, cwd=folder, env=env | {"PORTAL_LISTEN": address}) as demo:
        try:
            while not is_ready(f"http://{address}"):
                assert demo.poll() is None, "the demo did not start"
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            demo.kill()


def is_ready(url: str) -> bool:
    try:
        return httpx.get(f"{url}/readyz", trust_env=False).is_success
    except httpx.TransportError:
        return False


@pytest.fixture
def sign_in(
    portal_url: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> Callable[[str], TestClient]:
    """Gives a client of the API that is signed in as one of the demo's accounts."""
    monkeypatch.setattr(api.portal, "base_url", portal_url)
    monkeypatch.setattr(api, "DATABASE", tmp_path / "app.db")
    monkeypatch.setattr(api, "ADMINS", "petrova")

    def client_of(login: str) -> TestClient:
        with httpx.Client(follow_redirects=True, trust_env=False) as browser:
            form = browser.get(f"{portal_url}/auth/login", params={"return_to": "/healthz"})
            landing = browser.post(form.url, data={"login": login, "password": "demo"})
            assert landing.url.path == "/healthz", f"{login} could not sign in"
            cookies = dict(browser.cookies)
        return TestClient(api.app, cookies=cookies, headers={"origin": api.APP_URL})

    return client_of
