"""Turns the proxy's identity headers into `request.user`.

https://docs.djangoproject.com/en/5.2/howto/auth-remote-user/
"""

from urllib.parse import unquote

from django.conf import settings
from django.contrib.auth.backends import RemoteUserBackend
from django.contrib.auth.middleware import RemoteUserMiddleware
from django.http import HttpRequest

from .models import User
from .portal import fetch_study_group


class PortalUserMiddleware(RemoteUserMiddleware):
    """Compares Django's session with the header on every request.

    If the header is empty or names another user, Django ends its session. Anyone who can reach
    Django without the proxy can send this header, so Django must listen on 127.0.0.1 only.
    """

    header = "HTTP_X_AUTH_REQUEST_USER"
    # The async code of Django 5.2 adds a second "HTTP_" to the name, and so reads another header.
    async_capable = False  # type: ignore[assignment]

    def process_request(self, request: HttpRequest) -> None:
        """Sets `request.user`, and makes sure that no form of the previous user is accepted.

        Django changes its CSRF cookie at each sign-in, so older forms fail the CSRF check. But the
        request that causes the sign-in still has the old cookie, and would pass.
        """
        previous_user_id = request.user.get_username()
        super().process_request(request)

        if request.user.get_username() != previous_user_id:
            request.COOKIES.pop(settings.CSRF_COOKIE_NAME, None)


class PortalBackend(RemoteUserBackend):
    def configure_user(  # type: ignore[override]
        self, request: HttpRequest, user: User, created: bool = True
    ) -> User:
        """Updates the user's row. Django calls this each time it starts a session."""
        if created:
            user.set_unusable_password()
        user.full_name = unquote(request.headers.get("X-Auth-Request-Name", ""))

        # If TPU does not answer now, the user keeps the group that is already stored.
        study_group = fetch_study_group(request)
        if study_group is not None:
            user.study_group = study_group

        user.save()
        return user
