"""Asks the portal for what the identity headers do not hold."""

import logging

import httpx
from django.conf import settings
from django.http import HttpRequest

logger = logging.getLogger(__name__)


def fetch_study_group(request: HttpRequest) -> str | None:
    """Returns the group of the user who sent this request, or None if it is not known now.

    A student with two programmes gets both groups, with a comma. With no studies, it is empty.
    """
    # Django decoded the header as Latin-1, so this gives back the bytes that the browser sent.
    cookie = request.headers.get("Cookie", "").encode("latin-1")

    try:
        # `httpx.get` makes a new client for each call. Do not share an `httpx.Client` here: it
        # stores the cookies of a reply, and could send one user's session with another's request.
        reply = httpx.get(
            f"{settings.PORTAL_ADDRESS}/auth/me?with=studies",
            headers={b"Cookie": cookie},
            timeout=15,
            # Ignore HTTP_PROXY, which would send the session cookie to another server.
            trust_env=False,
        )
        reply.raise_for_status()
    except httpx.HTTPError as error:
        logger.warning("The portal did not give the user's group: %s", error)
        return None

    # This is null if TPU's REST API is down, or if the portal has no TPU_API_KEY.
    studies = reply.json()["studies"]
    if studies is None:
        return None
    return ", ".join(study["group"] for study in studies if study["group"])
