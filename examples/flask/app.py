"""Sign-in with TPU in one file: the code flow, refresh and logout. README.md lists its limits."""

import os
import secrets
import threading
import time
from dataclasses import dataclass, field
from typing import Any, NoReturn
from urllib.parse import urlencode

import requests
from authlib.integrations.base_client import OAuthError
from authlib.integrations.flask_client import OAuth
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc6749 import OAuth2Token
from flask import Flask, abort, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from werkzeug import Response

APP_URL = os.environ["APP_URL"].rstrip("/")
TPU_OAUTH_URL = os.environ["TPU_OAUTH_URL"].rstrip("/")
TPU_API_URL = os.environ["TPU_API_URL"].rstrip("/")
TPU_API_KEY = os.environ["TPU_API_KEY"]
SIGN_IN_SECONDS = 12 * 3600

app = Flask(__name__)
# Sessions do not outlive this process, so the key that signs the cookie need not either.
app.secret_key = secrets.token_bytes()
app.config["SESSION_COOKIE_SAMESITE"] = "Lax"
app.config["SESSION_COOKIE_SECURE"] = APP_URL.startswith("https:")


def raise_for_status(reply: requests.Response) -> requests.Response:
    reply.raise_for_status()
    return reply


def judge_replies_by_status(client: OAuth2Session) -> None:
    """Authlib notices only OAuth's own form of error, and TPU's form is not documented."""
    client.register_compliance_hook("access_token_response", raise_for_status)


tpu = OAuth(app).register(
    "tpu",
    client_id=os.environ["TPU_CLIENT_ID"],
    client_secret=os.environ["TPU_CLIENT_SECRET"],
    authorize_url=f"{TPU_OAUTH_URL}/authorize",
    access_token_url=f"{TPU_OAUTH_URL}/access_token",
    client_kwargs={
        "token_endpoint_auth_method": "client_secret_post",
        "code_challenge_method": "S256",
        "default_timeout": 10,
    },
    compliance_fix=judge_replies_by_status,
)


@dataclass
class SignIn:
    """What the server knows about one signed-in browser."""

    user: dict[str, Any]
    token: OAuth2Token
    ends_at: float = field(default_factory=lambda: time.time() + SIGN_IN_SECONDS)
    refresh_lock: threading.Lock = field(default_factory=threading.Lock)


# Flask's `session` is a cookie that anyone can read. So it holds only a random key to this table.
sign_ins: dict[str, SignIn] = {}


# Signing in.


@app.get("/login")
def login() -> ResponseReturnValue:
    session["next"] = request.args.get("next", "/me")
    # Authlib makes a random `state` and a PKCE verifier, and saves them in this browser's session.
    response: Response = tpu.authorize_redirect(f"{APP_URL}/callback")
    return response


@app.get("/callback")
def callback() -> ResponseReturnValue:
    # TPU's documentation asks for `state` at the exchange too, where Authlib would not send it.
    body = urlencode({"state": request.args.get("state", "")})
    try:
        # Authlib checks `state`, and only then exchanges the code for tokens.
        token = tpu.authorize_access_token(body=body)
        reply = get_from_tpu(f"{TPU_OAUTH_URL}/user", token)
        user = raise_for_status(reply).json()
    except (OAuthError, requests.RequestException) as error:
        app.logger.warning("A sign-in failed: %r", error)
        return page("The sign-in did not finish."), 400

    end_sign_in()
    forget_old_sign_ins()
    # The id is always new, so a cookie that somebody copied before the sign-in is worthless.
    session["id"] = secrets.token_urlsafe()
    sign_ins[session["id"]] = SignIn(user, token)

    path = session.pop("next", "/me")
    if not path.startswith("/") or not path.isprintable():
        path = "/me"
    # With our own origin in front, even `//other.site` is a path on our site.
    return redirect(APP_URL + path)


def find_sign_in() -> SignIn | None:
    sign_in = sign_ins.get(session.get("id", ""))
    return sign_in if sign_in and time.time() < sign_in.ends_at else None


def require_sign_in() -> SignIn:
    return find_sign_in() or send_to_login()


def send_to_login() -> NoReturn:
    abort(redirect(url_for("login", next=request.full_path.rstrip("?"))))


def forget_old_sign_ins() -> None:
    for key, sign_in in sign_ins.copy().items():
        if sign_in.ends_at < time.time():
            sign_ins.pop(key, None)


# Calling TPU, and refreshing the token.


def get_from_tpu(url: str, token: OAuth2Token) -> requests.Response:
    headers = {"Authorization": f"Bearer {token['access_token']}", "apiKey": TPU_API_KEY}
    return requests.get(url, headers=headers, timeout=10)


def call_tpu(sign_in: SignIn, url: str) -> requests.Response:
    """Calls TPU as the user. Authlib's own automatic refresh is not used, since it has no lock."""
    token = sign_in.token
    if token.is_expired():
        token = refresh(sign_in, token)

    reply = get_from_tpu(url, token)
    if reply.status_code == 401:
        # TPU can also end a token early.
        reply = get_from_tpu(url, refresh(sign_in, token))
    return raise_for_status(reply)


def refresh(sign_in: SignIn, old: OAuth2Token) -> OAuth2Token:
    """Replaces the token `old`. A refresh token works once, so parallel requests take turns."""
    with sign_in.refresh_lock:
        if sign_in.token is not old:
            return sign_in.token  # Another request has refreshed it meanwhile.

        try:
            new: OAuth2Token = tpu.fetch_access_token(
                grant_type="refresh_token", refresh_token=old["refresh_token"]
            )
        except requests.HTTPError as error:
            if error.response is not None and is_refusal(error.response):
                end_sign_in()
                send_to_login()
            raise

        new.setdefault("refresh_token", old["refresh_token"])
        sign_in.token = new
        return new


def is_refusal(reply: requests.Response) -> bool:
    """Tells a revoked token from an outage or a wrong client secret, which sign nobody out."""
    return reply.status_code in (400, 401) and "invalid_client" not in reply.text


@app.errorhandler(requests.RequestException)
def tpu_is_down(error: requests.RequestException) -> ResponseReturnValue:
    app.logger.warning("A call to TPU failed: %r", error)
    return page("TPU is not answering. Try again in a minute."), 503


# Signing out.


@app.post("/logout")
def logout() -> ResponseReturnValue:
    # Another site can make a browser post a form, but it cannot choose this header.
    if request.origin != APP_URL:
        abort(403)
    end_sign_in()
    # Chrome keeps even a `no-store` page for Back, until a cookie gets a value. A deletion would
    # not do, and Flask deletes the cookie of an empty session.
    session["signed_out"] = True
    # TPU has a session too. If it stayed, the next person here would need no password.
    query = urlencode({"redirect": f"{APP_URL}/"})
    return redirect(f"{TPU_OAUTH_URL}/auth/logout?{query}")


def end_sign_in() -> None:
    sign_ins.pop(session.pop("id", ""), None)


@app.after_request
def forbid_caching(response: Response) -> Response:
    """Without this, Back would show the user's pages after a logout."""
    response.headers["Cache-Control"] = "no-store"
    return response


# The app's own pages.


def page(message: str) -> str:
    sign_in = find_sign_in()
    return render_template("page.html", user=sign_in.user if sign_in else None, message=message)


@app.get("/")
def home() -> ResponseReturnValue:
    return page("This page is public.")


@app.get("/me")
def me() -> ResponseReturnValue:
    user = require_sign_in().user
    return page(f"Your id is {user['user_id']}.")


@app.get("/group")
def group() -> ResponseReturnValue:
    sign_in = require_sign_in()
    studies = call_tpu(sign_in, f"{TPU_API_URL}/student/info").json()["studies"]
    groups = ", ".join(study["gruppa"] for study in studies) or "none"
    return page(f"Your group: {groups}.")
