from django.conf import settings
from django.db import models


class Note(models.Model):
    author = models.ForeignKey(settings.AUTH_USER_MODEL, on_delete=models.CASCADE)
    text = models.CharField(max_length=200)
    # Names the copy of the form that added this note. A double click sends the same copy twice.
    form_id = models.UUIDField(null=True, editable=False)

    class Meta:
        # The database checks this, because the two requests may run at the same time.
        constraints = (
            models.UniqueConstraint(fields=["author", "form_id", "text"], name="no_repeated_form"),
        )

    def __str__(self) -> str:
        return self.text
