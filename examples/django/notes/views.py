from typing import cast

from django.contrib.auth.decorators import login_required
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render

from accounts.models import User

from .forms import NoteForm
from .models import Note


@login_required
def my_notes(request: HttpRequest) -> HttpResponse:
    # `login_required` has ruled out AnonymousUser, but the type checker does not know that.
    user = cast(User, request.user)

    if request.method == "POST":
        form = NoteForm(request.POST)
        if form.is_valid():
            # After a double click, the second request finds the note that the first has added.
            Note.objects.get_or_create(
                author=user, form_id=form.cleaned_data["form_id"], text=form.cleaned_data["text"]
            )
            return redirect("notes")
    else:
        form = NoteForm()

    notes = Note.objects.filter(author=user).order_by("-id")
    return render(request, "notes.html", {"form": form, "notes": notes})
