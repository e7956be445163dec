import type { ReactNode } from "react";
import { signInUrl, useUser } from "./user";

export function SignInOrOut(): ReactNode {
  const user = useUser();
  if (user.data) return <SignOutForm>{user.data.full_name}</SignOutForm>;
  if (user.data === null) return <a href={signInUrl()}>Sign in</a>;
  if (user.isPending) return <span>…</span>;

  // The portal has not said who is signed in. Somebody may be, and they must be able to sign out.
  return (
    <SignOutForm>
      We cannot check who is signed in.
      <button type="button" onClick={() => user.refetch()}>
        Try again
      </button>
    </SignOutForm>
  );
}

/** Logout must be a form, not a `fetch`: the browser has to visit TPU to end the session there. */
function SignOutForm({ children }: { children: ReactNode }): ReactNode {
  return (
    <form method="post" action="/auth/logout">
      {children} <button type="submit">Sign out</button>
    </form>
  );
}
