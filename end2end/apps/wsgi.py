"""Shows the identity and forwarding headers as a WSGI app reads them."""

import json
from wsgiref.types import StartResponse, WSGIEnvironment

PREFIXES = ("HTTP_X_AUTH_REQUEST", "HTTP_X_FORWARDED", "HTTP_X_REAL")


def application(environ: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
    environ["wsgi.input"].read()
    seen = {
        name: value
        for name, value in environ.items()
        if name.startswith(PREFIXES) and value
    }
    respond("200 OK", [("Content-Type", "application/json")])
    return [json.dumps(seen).encode()]
