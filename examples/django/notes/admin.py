from django.contrib import admin

from .models import Note

admin.site.register(Note, list_display=("text", "author"))
