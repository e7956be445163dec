from collections.abc import Callable

from fastapi.testclient import TestClient

import api

SignIn = Callable[[str], TestClient]


def test_a_note_is_for_its_owner_and_the_admin(sign_in: SignIn) -> None:
    assert sign_in("ivanov").put("/api/me/note", json={"note": "mine"}).status_code == 200
    assert sign_in("kim").get("/api/me").json()["note"] == ""
    assert sign_in("kim").get("/api/users").status_code == 403
    assert "mine" in [row["note"] for row in sign_in("petrova").get("/api/users").json()]


def test_a_stranger_and_another_site_are_refused(sign_in: SignIn) -> None:
    assert TestClient(api.app).get("/api/me").status_code == 401
    forged = {"origin": "http://sibling.localhost"}
    reply = sign_in("ivanov").put("/api/me/note", json={"note": "x"}, headers=forged)
    assert reply.status_code == 403
