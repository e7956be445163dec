from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser
from django.db import models


class User(AbstractBaseUser):
    """A person who has signed in with TPU. The row is created on their first visit."""

    # A login or a name can change, but the id cannot.
    tpu_id = models.CharField("TPU id", max_length=20, unique=True)
    full_name = models.TextField(blank=True)
    study_group = models.TextField(blank=True)

    USERNAME_FIELD = "tpu_id"

    def __str__(self) -> str:
        return self.full_name or self.tpu_id

    @property
    def is_staff(self) -> bool:
        """Whether this is the admin. It is not stored, so a new ADMIN_ID applies at once."""
        return self.tpu_id == settings.ADMIN_ID

    # The admin site calls these two methods. The admin may do everything, and others nothing.

    def has_perm(self, perm: str, obj: models.Model | None = None) -> bool:
        return self.is_staff

    def has_module_perms(self, app_label: str) -> bool:
        return self.is_staff
