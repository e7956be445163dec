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


@pytest.fixture
def sign_in(
    portal_url: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> Callable[[str], TestClient]:
    """Gives a function that signs in as one of the demo's accounts, and returns an API client."""
    monkeypatch.setattr(api.portal, "base_url", portal_url)
    monkeypatch.setattr(api, "DATABASE", tmp_path / "app.db")
    monkeypatch.setattr(api, "ADMINS", "1004")  # petrova

    def client_of(login: str) -> TestClient:
        with httpx.Client(follow_redirects=True, trust_env=False) as browser:
            form = browser.get(f"{portal_url}/auth/login", params={"return_to": "/healthz"})
            landing = browser.post(form.url, data={"login": login, "password": "demo"})
            assert landing.url.path == "/healthz", f"{login} could not sign in"
            cookies = dict(browser.cookies)
            user_id = browser.get(f"{portal_url}/auth/me").json()["user_id"]

        # These are the headers that the app's page sends.
        headers = {"origin": api.APP_URL, "x-expected-user": str(user_id)}
        return TestClient(api.app, cookies=cookies, headers=headers)

    return client_of


@pytest.fixture(scope="session")
def portal_url(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """Runs one demo for all the tests, in an empty folder, and gives its portal's URL."""
    program = shutil.which("tpu-portal", path=SEARCH_PATH)
    assert program, "tpu-portal is not on PATH"

    address = f"127.0.0.1:{free_port()}"
    url = f"http://{address}"
    command = [program, "demo", "--url", url]
    folder = tmp_path_factory.mktemp("portal")
    env = environment_without_portal_settings() | {"PORTAL_LISTEN": address}

    with subprocess.Popen(command, cwd=folder, env=env) as demo:
        try:
            while not is_ready(url):
                assert demo.poll() is None, "the demo did not start"
                time.sleep(0.05)
            yield url
        finally:
            demo.kill()


@pytest.fixture(scope="session")
def emulator_url(portal_url: str) -> str:
    """Gives the URL of the demo's emulator, which is where a sign-in redirects to."""
    redirect = httpx.get(f"{portal_url}/auth/login", trust_env=False)
    form_url = httpx.URL(redirect.headers["location"])
    return f"http://{form_url.host}:{form_url.port}"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def environment_without_portal_settings() -> dict[str, str]:
    """Leaves out your shell's own settings, so that they cannot change the demo."""
    prefixes = ("PORTAL_", "TPU_")
    return {name: value for name, value in os.environ.items() if not name.startswith(prefixes)}


def is_ready(url: str) -> bool:
    try:
        return httpx.get(f"{url}/readyz", trust_env=False).is_success
    except httpx.TransportError:
        return False
