from django.contrib import auth
from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST


@require_POST
def log_out(request: HttpRequest) -> HttpResponse:
    """Ends Django's session, and then the sessions at the portal and at TPU.

    Django's own logout is not enough: the next request would bring the identity header again.
    """
    auth.logout(request)
    # This is a 307 redirect, so the browser repeats its POST at the portal.
    return redirect("/auth/logout", preserve_request=True)


@login_required
def admin_login(request: HttpRequest) -> HttpResponse:
    """Replaces the password form, to which the admin site sends everyone but the admin."""
    if not request.user.is_staff:
        raise PermissionDenied
    return redirect("admin:index")
