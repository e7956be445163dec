import { type ReactNode, useState, useSyncExternalStore } from "react";
import { request, signInUrl, useGet } from "./requests";

/** The fields of the portal's `/auth/me` that this app uses. */
interface Me {
  full_name: string | null;
  /** Comes only with `?with=studies`. It is null while TPU's REST API fails. */
  studies?: { group: string | null }[] | null;
}

/** What the app's own API stores about a user. */
interface Row {
  id: number;
  name: string;
  note: string;
}

export function App(): ReactNode {
  const hash = useSyncExternalStore(subscribeToHash, () => location.hash);
  return (
    <>
      <nav>
        <a href="#/">Home</a>
        <a href="#/my/note">My note</a>
        <a href="#/admin">Admin</a>
        <SignInOrOut />
      </nav>
      <main>{pageAt(hash)}</main>
    </>
  );
}

function subscribeToHash(onChange: () => void): () => void {
  addEventListener("hashchange", onChange);
  return () => removeEventListener("hashchange", onChange);
}

function pageAt(hash: string): ReactNode {
  if (hash === "#/my/note") return <NotePage />;
  if (hash === "#/admin") return <AdminPage />;
  return <HomePage />;
}

function SignInOrOut(): ReactNode {
  const me = useGet<Me>("/auth/me");
  if (!me?.data) {
    const isSignedOut = me?.status === 401;
    return <span>{isSignedOut && <a href={signInUrl()}>Sign in</a>}</span>;
  }

  // Logout must be a form, not a `fetch`. The browser itself has to visit TPU to end the session
  // there. Otherwise the next person at this computer signs in as this user, with no password.
  return (
    <form method="post" action="/auth/logout">
      {me.data.full_name} <button type="submit">Sign out</button>
    </form>
  );
}

function HomePage(): ReactNode {
  const count = useGet<number>("/api/user-count");
  return (
    <>
      <h1>Study notes</h1>
      <p>Anyone can read this page. People with a note: {count?.data ?? "…"}</p>
    </>
  );
}

function NotePage(): ReactNode {
  const row = useGet<Row>("/api/me");
  const [saveResult, setSaveResult] = useState<ReactNode>();
  if (!row?.data) return <LoadingOrFailure status={row?.status} />;

  async function save(form: HTMLFormElement): Promise<void> {
    const note = new FormData(form).get("note");
    const reply = await request<Row>("/api/me/note", {
      method: "PUT",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ note }),
    });
    setSaveResult(reply.data ? "Saved" : <LoadingOrFailure status={reply.status} />);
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
        <output>{saveResult}</output>
      </form>
    </>
  );
}

/** Shows the student's group. It has a request of its own, because the portal must wait for TPU. */
function Group(): ReactNode {
  const me = useGet<Me>("/auth/me?with=studies");
  const group = me?.data?.studies?.[0]?.group;
  return group && <p>Group {group}</p>;
}

function AdminPage(): ReactNode {
  const rows = useGet<Row[]>("/api/users");
  if (!rows?.data) return <LoadingOrFailure status={rows?.status} />;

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

/** Says why there is no data. Only 401 means signed out, so an outage offers no sign-in. */
function LoadingOrFailure({ status }: { status?: number }): ReactNode {
  switch (status) {
    case undefined:
      return <p>Loading…</p>;
    case 401:
      return (
        <p>
          <a href={signInUrl()}>Sign in with TPU</a> to go on.
        </p>
      );
    case 403:
      return <p role="alert">You are not allowed to do this.</p>;
    default:
      return <p role="alert">That did not work. Try again in a minute.</p>;
  }
}
