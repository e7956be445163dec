from typing import cast

from django.contrib.auth.decorators import login_required
from django.forms import modelform_factory
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache

from accounts.models import User

from .models import Note

NoteForm = modelform_factory(Note, fields=["text"], labels={"text": "New note"})


@login_required
# Without this, the Back button could show the page after a logout.
@never_cache
def my_notes(request: HttpRequest) -> HttpResponse:
    # `login_required` has ruled out AnonymousUser, but the type checker does not know that.
    user = cast(User, request.user)

    if request.method == "POST":
        form = NoteForm(request.POST)
        if form.is_valid():
            form.instance.author = user
            form.save()
            return redirect("notes")
    else:
        form = NoteForm()

    notes = Note.objects.filter(author=user).order_by("-id")
    return render(request, "notes.html", {"form": form, "notes": notes})
