from collections.abc import Callable

import httpx
import pytest
from fastapi.testclient import TestClient

import api

SignIn = Callable[[str], TestClient]


def test_a_note_is_for_its_owner_and_the_admin(sign_in: SignIn) -> None:
    owner = sign_in("ivanov")
    assert owner.put("/api/me/note", json={"note": "mine"}).status_code == 200
    assert owner.get("/api/me").json()["note"] == "mine"

    other_student = sign_in("kim")
    assert other_student.get("/api/me").json()["note"] == ""
    assert other_student.get("/api/users").status_code == 403

    admin = sign_in("petrova")
    assert "mine" in [row["note"] for row in admin.get("/api/users").json()]


def test_a_stranger_and_another_site_are_refused(sign_in: SignIn) -> None:
    stranger = TestClient(api.app)
    assert stranger.get("/api/me").status_code == 401

    student = sign_in("ivanov")
    other_site = {"origin": "http://sibling.localhost"}
    reply = student.put("/api/me/note", json={"note": "x"}, headers=other_site)
    assert reply.status_code == 403


def test_a_tab_of_the_previous_user_neither_writes_nor_reads(sign_in: SignIn) -> None:
    old_tab = sign_in("ivanov")
    next_user = sign_in("kim")
    old_tab.cookies = next_user.cookies

    assert old_tab.put("/api/me/note", json={"note": "by ivanov"}).status_code == 409
    assert old_tab.get("/api/me").status_code == 409
    assert next_user.get("/api/me").json()["note"] == ""


def test_a_write_must_name_its_user(sign_in: SignIn) -> None:
    student = sign_in("ivanov")
    del student.headers["x-expected-user"]

    assert student.put("/api/me/note", json={"note": "x"}).status_code == 400
    assert student.get("/api/me").json()["note"] == ""


@pytest.mark.parametrize("path", ["/api/me", "/api/users"])
def test_the_browser_may_not_store_private_data(sign_in: SignIn, path: str) -> None:
    assert sign_in("petrova").get(path).headers.get("cache-control") == "no-store"


def test_a_revoked_user_is_signed_out(sign_in: SignIn, portal_url: str, emulator_url: str) -> None:
    student = sign_in("kim")
    assert student.get("/api/me").status_code == 200

    with httpx.Client(cookies=student.cookies, trust_env=False) as client:
        client.post(f"{emulator_url}/control/revoke", json={"login": "kim"}).raise_for_status()
        # The portal notices at its next call to TPU. A refresh makes that call now.
        client.post(f"{portal_url}/auth/refresh")

    assert student.get("/api/me").status_code == 401
