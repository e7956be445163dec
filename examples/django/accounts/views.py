from django.contrib import auth
from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse, HttpResponseForbidden
from django.shortcuts import redirect
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_POST


@csrf_exempt
@require_POST
def log_out(request: HttpRequest) -> HttpResponse:
    """Ends Django's session, and then the sessions at the portal and at TPU.

    Django's own logout is not enough: the next request would bring the identity header again.
    """
    # Against CSRF, this view checks `Origin` in place of Django's token. The token changes at each
    # sign-in, and "Sign out" must also work in a tab that is older than that.
    own_origin = f"{request.scheme}://{request.get_host()}"
    if request.headers.get("Origin") != own_origin:
        return HttpResponseForbidden("The request came from another site.")

    auth.logout(request)
    # This is a 307 redirect, so the browser repeats its POST at the portal.
    return redirect("/auth/logout", preserve_request=True)


@login_required
def admin_login(request: HttpRequest) -> HttpResponse:
    """Replaces the password form, to which the admin site sends everyone but the admin."""
    if not request.user.is_staff:
        raise PermissionDenied
    return redirect("admin:index")
