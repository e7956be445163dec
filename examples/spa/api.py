"""The app's API. It has no OAuth code: it asks the portal whose cookie a request brings."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import httpx
from fastapi import Body, Depends, FastAPI, HTTPException, Request
from fastapi.staticfiles import StaticFiles

APP_URL = os.environ.get("APP_URL", "http://localhost:5173").rstrip("/")
PORTAL_ADDRESS = os.environ.get("PORTAL_ADDRESS", "http://127.0.0.1:3000")
ADMINS = os.environ.get("ADMINS", "")  # logins or user ids, with commas
DATABASE = os.environ.get("DATABASE", "app.db")

portal = httpx.Client(base_url=PORTAL_ADDRESS, timeout=15, trust_env=False)


@dataclass
class User:
    id: int
    name: str
    note: str = ""


def verify(request: Request, query: dict[str, str]) -> User:
    cookie = request.headers.get("cookie", "").encode("latin-1")
    try:
        reply = portal.get("/auth/verify", params=query, headers={b"cookie": cookie})
    except httpx.TransportError as error:
        raise HTTPException(503) from error
    if reply.status_code != 202:
        raise HTTPException(reply.status_code if reply.status_code in (401, 403) else 503)
    name = unquote(reply.headers["x-auth-request-name"])
    return User(int(reply.headers["x-auth-request-user"]), name)


def signed_in(request: Request) -> User:
    return verify(request, {})


def admin(request: Request) -> User:
    return verify(request, {"allow": ADMINS})


def same_origin(request: Request) -> None:
    """CSRF protection. SameSite is not enough: every *.tpu.ru host is the same site."""
    if request.method not in ("GET", "HEAD") and request.headers.get("origin") != APP_URL:
        raise HTTPException(403, "The request came from another site.")


def database() -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(DATABASE, isolation_level=None, check_same_thread=False)) as db:
        db.execute("CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, name, note)")
        yield db


Database = Annotated[sqlite3.Connection, Depends(database)]


def own_row(user: Annotated[User, Depends(signed_in)], db: Database) -> User:
    """The app's own row, made at the first visit. It goes by the id: logins and names change."""
    upsert = """INSERT INTO users VALUES (?, ?, '')
                ON CONFLICT (id) DO UPDATE SET name = excluded.name RETURNING id, name, note"""
    return User(*db.execute(upsert, (user.id, user.name)).fetchall()[0])


Me = Annotated[User, Depends(own_row)]
app = FastAPI(dependencies=[Depends(same_origin)])


@app.get("/api/user-count")
def user_count(db: Database) -> int:
    return int(db.execute("SELECT COUNT(*) FROM users WHERE note <> ''").fetchone()[0])


@app.get("/api/me")
def read_me(me: Me) -> User:
    return me


@app.put("/api/me/note")
def write_note(
    me: Me, note: Annotated[str, Body(embed=True, max_length=500)], db: Database
) -> User:
    db.execute("UPDATE users SET note = ? WHERE id = ?", (note, me.id))
    return User(me.id, me.name, note)


@app.get("/api/users", dependencies=[Depends(admin)])
def list_users(db: Database) -> list[User]:
    return [User(*row) for row in db.execute("SELECT id, name, note FROM users ORDER BY name")]


# In production the built page comes from here too.
if (page := Path(__file__).parent / "dist").is_dir():
    app.mount("/", StaticFiles(directory=page, html=True))
