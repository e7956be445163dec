"""Keeps one user's pages from the next user of the same browser."""

from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from django.views.decorators.cache import never_cache

View = Callable[[HttpRequest], HttpResponse]


def never_cache_middleware(get_response: View) -> View:
    """Forbids the browser to store any page, because Back would show it after a logout.

    A public page needs this too, because it may show the user's name.
    """
    return never_cache(get_response)
