import { useMutation, useQuery } from "@tanstack/react-query";
import { type ReactNode, type SubmitEvent, useState } from "react";
import { Failure, LoadingOrFailure } from "../messages";
import type { PageProps } from "../RequireUser";
import { request } from "../requests";
import type { Row } from "../row";

export function NotePage({ userId }: PageProps): ReactNode {
  // The key has the user's id, so the cache never gives one user's data to another.
  const row = useQuery({
    queryKey: ["own-row", userId],
    queryFn: () => request<Row>("/api/me", { userId }),
  });
  if (!row.data) return <LoadingOrFailure error={row.error} />;

  return (
    <>
      <h1>My note</h1>
      <Group userId={userId} />
      <NoteForm userId={userId} loadedNote={row.data.note} />
    </>
  );
}

function NoteForm({ userId, loadedNote }: PageProps & { loadedNote: string }): ReactNode {
  const [draft, setDraft] = useState<string>();
  const text = draft ?? loadedNote;

  const save = useMutation({
    mutationFn: (note: string) =>
      request<Row>("/api/me/note", { userId, method: "PUT", body: { note } }),
    // Saves with the same scope run in turn, so an earlier one cannot overwrite a later one.
    scope: { id: "own-note" },
  });
  const isSaved = save.data?.note === text;

  function submit(event: SubmitEvent): void {
    event.preventDefault();
    save.mutate(text);
  }

  // Without `autoComplete="off"`, the browser would suggest this user's text to the next user.
  return (
    <>
      <form autoComplete="off" onSubmit={submit}>
        <input
          name="note"
          aria-label="Note"
          maxLength={500}
          value={text}
          onChange={(event) => setDraft(event.target.value)}
        />
        <button type="submit">Save</button>
        <output>{isSaved && "Saved"}</output>
      </form>
      {save.error && <Failure error={save.error} />}
    </>
  );
}

/** The portal adds this to `/auth/me` on request. `studies` is null while TPU's REST API fails. */
interface Studies {
  studies: { group: string | null }[] | null;
}

/** Shows the student's group. It has a request of its own, because the portal must wait for TPU. */
function Group({ userId }: PageProps): ReactNode {
  const me = useQuery({
    queryKey: ["studies", userId],
    queryFn: () => request<Studies>("/auth/me?with=studies"),
    // Each request makes the portal call TPU, so it is not repeated while the page is open.
    staleTime: Infinity,
  });
  const group = me.data?.studies?.[0]?.group;
  return group && <p>Group {group}</p>;
}
