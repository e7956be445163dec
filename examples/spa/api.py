"""The app's API. It has no OAuth code: it asks the portal who sent each request."""

import os
import sqlite3
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from http.cookiejar import CookieJar, DefaultCookiePolicy
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import httpx
from fastapi import Body, Depends, FastAPI, HTTPException, Request, Response
from fastapi.staticfiles import StaticFiles

APP_URL = os.environ.get("APP_URL", "http://localhost:5173").rstrip("/")
PORTAL_ADDRESS = os.environ.get("PORTAL_ADDRESS", "http://127.0.0.1:3000")
# User ids, with commas between them. A login works too, but its owner can change it.
ADMINS = os.environ.get("ADMINS", "")
DATABASE = os.environ.get("DATABASE", "app.db")

# All users' requests share this client, so its cookie jar accepts no cookie. An ordinary jar would
# keep one user's session cookie, and send it with the next user's request.
no_cookies = CookieJar(DefaultCookiePolicy(allowed_domains=[]))
portal = httpx.Client(base_url=PORTAL_ADDRESS, cookies=no_cookies, timeout=15, trust_env=False)


@dataclass
class User:
    """Who sent a request, as the portal says."""

    id: int
    login: str
    name: str


@dataclass
class Row:
    """What this app stores about a user."""

    id: int
    name: str
    note: str


def ask_portal_for_user(request: Request) -> User:
    """Passes the request's cookies to the portal, and returns the user who is signed in."""
    # The header goes on as the bytes that came. As text, httpx would accept only ASCII.
    cookie = request.headers.get("cookie", "").encode("latin-1")
    try:
        reply = portal.get("/auth/verify", headers={b"cookie": cookie})
    except httpx.TransportError as error:
        raise HTTPException(503) from error

    if reply.status_code in (401, 403):
        raise HTTPException(reply.status_code)
    # Only 202 lets a request in. Anything else is an outage, which must not look like a logout.
    if reply.status_code != 202:
        raise HTTPException(503)

    return User(
        id=int(reply.headers["x-auth-request-user"]),
        login=unquote(reply.headers["x-auth-request-preferred-username"]),
        name=unquote(reply.headers["x-auth-request-name"]),
    )


def require_user(request: Request) -> User:
    """Returns the user who is signed in, if that is the user whom the page shows.

    All tabs share one cookie. A tab that still shows one user may send the next user's cookie, and
    would then overwrite that user's data. So the page names its user in X-Expected-User. The header
    grants nothing: it can only make a request fail. A read may leave it out, but a write may not.
    """
    user = ask_portal_for_user(request)

    expected_id = request.headers.get("x-expected-user")
    if expected_id is None and may_change_data(request):
        raise HTTPException(400, "A change must name its user in X-Expected-User.")
    if expected_id is not None and expected_id != str(user.id):
        raise HTTPException(409, "Another user has signed in.")
    return user


CurrentUser = Annotated[User, Depends(require_user)]


def require_admin(user: CurrentUser) -> None:
    """Lets in only the users that ADMINS names. If it is empty, nobody is an admin."""
    entries = ADMINS.lower().replace(",", " ").split()
    admin_ids = [int(entry) for entry in entries if entry.isdecimal()]
    admin_logins = [entry for entry in entries if not entry.isdecimal()]

    is_admin = user.id in admin_ids or user.login.lower() in admin_logins
    if not is_admin:
        raise HTTPException(403)


def require_same_origin(request: Request) -> None:
    """Refuses a change that another site's page has sent (CSRF).

    The cookie's SameSite attribute is not enough, because every *.tpu.ru host is the same site.
    """
    if may_change_data(request) and request.headers.get("origin") != APP_URL:
        raise HTTPException(403, "The request came from another site.")


def may_change_data(request: Request) -> bool:
    return request.method not in ("GET", "HEAD")


def open_database() -> Iterator[sqlite3.Connection]:
    """Opens a connection for one request. FastAPI may use it from several threads in turn."""
    with closing(sqlite3.connect(DATABASE, isolation_level=None, check_same_thread=False)) as db:
        db.execute("CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, name, note)")
        yield db


Database = Annotated[sqlite3.Connection, Depends(open_database)]


def load_own_row(user: CurrentUser, db: Database) -> Row:
    """Returns the user's row, and creates it at the first visit.

    The row's key is the user id, because logins and names can change.
    """
    upsert = """INSERT INTO users VALUES (?, ?, '')
                ON CONFLICT (id) DO UPDATE SET name = excluded.name RETURNING id, name, note"""
    [columns] = db.execute(upsert, (user.id, user.name)).fetchall()
    return Row(*columns)


OwnRow = Annotated[Row, Depends(load_own_row)]

app = FastAPI(dependencies=[Depends(require_same_origin)])


@app.middleware("http")
async def forbid_caching(
    request: Request, call_next: Callable[[Request], Awaitable[Response]]
) -> Response:
    """Keeps the API's replies out of the browser's cache, where the next user could find them."""
    response = await call_next(request)
    if request.url.path.startswith("/api/"):
        response.headers["Cache-Control"] = "no-store"
    return response


@app.get("/api/user-count")
def user_count(db: Database) -> int:
    [count] = db.execute("SELECT COUNT(*) FROM users WHERE note <> ''").fetchone()
    return int(count)


@app.get("/api/me")
def read_me(row: OwnRow) -> Row:
    return row


@app.put("/api/me/note")
def write_note(
    row: OwnRow, note: Annotated[str, Body(embed=True, max_length=500)], db: Database
) -> Row:
    db.execute("UPDATE users SET note = ? WHERE id = ?", (note, row.id))
    return Row(row.id, row.name, note)


@app.get("/api/users", dependencies=[Depends(require_admin)])
def list_users(db: Database) -> list[Row]:
    rows = db.execute("SELECT id, name, note FROM users ORDER BY name")
    return [Row(*columns) for columns in rows]


# After `npm run build`, this server also serves the page.
built_page = Path(__file__).parent / "dist"
if built_page.is_dir():
    app.mount("/", StaticFiles(directory=built_page, html=True))
