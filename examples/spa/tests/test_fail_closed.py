"""A missing setting, another HTTP client or an outage must never let the wrong user in."""

from collections.abc import Callable

import httpx
import pytest
from fastapi.testclient import TestClient

import api

SignIn = Callable[[str], TestClient]


def drop_empty_parameters(request: httpx.Request) -> None:
    """Makes httpx act like axios, which does not send a parameter whose value is unset."""
    kept = {name: value for name, value in request.url.params.items() if value}
    request.url = request.url.copy_with(params=kept)


def test_with_no_admins_named_nobody_is_one_in_any_http_client(
    sign_in: SignIn, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(api, "ADMINS", "")
    monkeypatch.setattr(api.portal, "event_hooks", {"request": [drop_empty_parameters]})

    assert sign_in("ivanov").get("/api/users").status_code == 403


@pytest.mark.parametrize(
    ("admins", "status"),
    [
        ("1004", 200),
        ("7, 1004", 200),
        ("Petrova", 200),
        ("100", 403),
        ("10045", 403),
        ("petrov", 403),
        (" , ", 403),
    ],
)
def test_an_admin_is_named_by_a_whole_id_or_login(
    sign_in: SignIn, monkeypatch: pytest.MonkeyPatch, admins: str, status: int
) -> None:
    monkeypatch.setattr(api, "ADMINS", admins)

    assert sign_in("petrova").get("/api/users").status_code == status


def test_a_login_that_looks_like_an_admins_id_is_no_admin(
    sign_in: SignIn, emulator_url: str
) -> None:
    account = {"user_id": 5, "login": "1004"}
    httpx.post(f"{emulator_url}/control/account", json=account, trust_env=False).raise_for_status()

    assert sign_in("1004").get("/api/users").status_code == 403


def test_the_shared_client_keeps_no_session(portal_url: str) -> None:
    # A view that forwards /auth/ to the portal would make these requests for one user.
    start = api.portal.get(f"{portal_url}/auth/login")
    state_cookie = start.headers["set-cookie"].split(";")[0]
    credentials = {"login": "ivanov", "password": "demo"}
    form_reply = httpx.post(start.headers["location"], data=credentials, trust_env=False)
    callback = api.portal.get(form_reply.headers["location"], headers={"cookie": state_cookie})
    assert any(name.startswith("tpu_session") for name in callback.cookies)

    # The next request is a stranger's, with no cookie.
    assert api.portal.get(f"{portal_url}/auth/me").status_code == 401


def test_a_server_that_is_not_the_portal_lets_nobody_in(
    sign_in: SignIn, emulator_url: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    student = sign_in("ivanov")
    monkeypatch.setattr(api.portal, "base_url", emulator_url)

    assert student.get("/api/me").status_code == 503
