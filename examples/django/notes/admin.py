from django import forms
from django.contrib import admin
from django.db import models

from .models import Note

# With this attribute, the browser does not suggest the admin's text to the next user.
private_input = forms.TextInput(attrs={"autocomplete": "off", "class": "vTextField"})

admin.site.register(
    Note,
    list_display=("text", "author"),
    formfield_overrides={models.CharField: {"widget": private_input}},
)
