import { type ReactNode, useState, useSyncExternalStore } from "react";
import { request, signInUrl, useGet } from "./requests";

interface Row {
  id: number;
  name: string;
  note: string;
}

export function App(): ReactNode {
  const page = useSyncExternalStore(onHashChange, () => location.hash);
  const me = useGet<{ full_name: string | null }>("/auth/me");
  return (
    <>
      <nav>
        <a href="#/">Home</a>
        <a href="#/my/note">My note</a>
        <a href="#/admin">Admin</a>
        {me?.data ? (
          <form method="post" action="/auth/logout">
            {me.data.full_name} <button type="submit">Sign out</button>
          </form>
        ) : (
          <span>{me?.status === 401 && <a href={signInUrl()}>Sign in</a>}</span>
        )}
      </nav>
      <main>{page === "#/my/note" ? <Note /> : page === "#/admin" ? <Admin /> : <Home />}</main>
    </>
  );
}

function onHashChange(notify: () => void): () => void {
  addEventListener("hashchange", notify);
  return () => removeEventListener("hashchange", notify);
}

function Home(): ReactNode {
  const count = useGet<number>("/api/user-count");
  return (
    <>
      <h1>Study notes</h1>
      <p>Anyone can read this page. People with a note: {count?.data ?? "…"}</p>
    </>
  );
}

function Note(): ReactNode {
  const row = useGet<Row>("/api/me");
  const [saved, setSaved] = useState<ReactNode>();
  if (!row?.data) return <Failure status={row?.status} />;

  async function save(form: HTMLFormElement): Promise<void> {
    const reply = await request<Row>("/api/me/note", {
      method: "PUT",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ note: new FormData(form).get("note") }),
    });
    setSaved(reply.data ? "Saved" : <Failure status={reply.status} />);
  }
  return (
    <>
      <h1>My note</h1>
      <Group />
      <form
        onSubmit={(event) => {
          event.preventDefault();
          save(event.currentTarget);
        }}
      >
        <input name="note" aria-label="Note" defaultValue={row.data.note} maxLength={500} />
        <button type="submit">Save</button>
        <output>{saved}</output>
      </form>
    </>
  );
}

/** This asks TPU, so it is apart from the plain `/auth/me`. `studies` is null if TPU fails. */
function Group(): ReactNode {
  const me = useGet<{ studies: { group: string | null }[] | null }>("/auth/me?with=studies");
  const group = me?.data?.studies?.[0]?.group;
  return group && <p>Group {group}</p>;
}

function Admin(): ReactNode {
  const rows = useGet<Row[]>("/api/users");
  if (!rows?.data) return <Failure status={rows?.status} />;
  return (
    <>
      <h1>All notes</h1>
      <ul>
        {rows.data.map((row) => (
          <li key={row.id}>
            {row.name}: {row.note}
          </li>
        ))}
      </ul>
    </>
  );
}

/** Only a 401 means signed out. An outage must not send anyone to the login form. */
function Failure({ status }: { status?: number }): ReactNode {
  if (status === undefined) return <p>Loading…</p>;
  if (status === 403) return <p role="alert">You are not allowed to do this.</p>;
  if (status !== 401) return <p role="alert">That did not work. Try again in a minute.</p>;
  return (
    <p>
      <a href={signInUrl()}>Sign in with TPU</a> to go on.
    </p>
  );
}
