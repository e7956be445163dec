from collections.abc import Callable

import httpx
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


def test_a_revoked_user_is_signed_out(sign_in: SignIn, portal_url: str, emulator_url: str) -> None:
    student = sign_in("kim")
    assert student.get("/api/me").status_code == 200

    with httpx.Client(cookies=student.cookies, trust_env=False) as client:
        client.post(f"{emulator_url}/control/revoke", json={"login": "kim"}).raise_for_status()
        # The portal notices at its next call to TPU. A refresh makes that call now.
        client.post(f"{portal_url}/auth/refresh")

    assert student.get("/api/me").status_code == 401
