from uuid import uuid4

from django import forms


class NoteForm(forms.Form):
    text = forms.CharField(label="New note", max_length=200)
    # Each page gets a new value, so the view can tell a repeated request from a new note.
    form_id = forms.UUIDField(initial=uuid4, widget=forms.HiddenInput)
