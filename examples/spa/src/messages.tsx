import type { ReactNode } from "react";
import { statusOf } from "./requests";
import { signInUrl } from "./user";

/** Says why there is no data. */
export function LoadingOrFailure({ error }: { error: Error | null }): ReactNode {
  return error ? <Failure error={error} /> : <p>Loading…</p>;
}

/** Says why a request failed. Only 401 means signed out, so an outage offers no sign-in. */
export function Failure({ error }: { error: Error }): ReactNode {
  switch (statusOf(error)) {
    case 401:
      return <SignInPrompt />;
    case 403:
      return <p role="alert">You are not allowed to do this.</p>;
    case 409:
      return <p role="alert">Another user has signed in. Reload the page.</p>;
    default:
      return <p role="alert">That did not work. Try again in a minute.</p>;
  }
}

export function SignInPrompt(): ReactNode {
  return (
    <p>
      <a href={signInUrl()}>Sign in with TPU</a> to go on.
    </p>
  );
}
