from django.contrib import admin
from django.urls import path
from django.views.generic import TemplateView

from accounts.views import admin_login, log_out
from notes.views import my_notes

urlpatterns = [
    path("", TemplateView.as_view(template_name="home.html"), name="home"),
    path("notes/", my_notes, name="notes"),
    path("logout/", log_out, name="logout"),
    # These two replace the admin site's own pages, so they must come before it.
    path("admin/login/", admin_login),
    path("admin/logout/", log_out),
    path("admin/", admin.site.urls),
]
