from django.contrib import admin
from django.contrib.auth.models import Group
from django.http import HttpRequest

from .models import User


@admin.register(User)
class UserAdmin(admin.ModelAdmin):  # type: ignore[type-arg]
    """Users come from TPU, so the admin can neither add nor edit them."""

    list_display = ("tpu_id", "full_name", "study_group", "last_login")
    fields = list_display
    readonly_fields = list_display

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False


# Django's permission groups are not study groups, and this app does not use them.
admin.site.unregister(Group)
