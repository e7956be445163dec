import { useEffect, useState } from "react";

/** The body of a success, or the status of a failure. Status 0 means that no reply came. */
export type Reply<T> = { data: T; status?: never } | { data?: never; status: number };

/** Calls the API or the portal. The browser adds the session cookie; the page sees no token. */
export async function request<T>(path: string, init?: RequestInit): Promise<Reply<T>> {
  try {
    const response = await fetch(path, init);
    if (!response.ok) return { status: response.status };

    const data: T = await response.json();
    return { data };
  } catch {
    return { status: 0 };
  }
}

/** Loads `path` for a component. It returns `undefined` until the reply has come. */
export function useGet<T>(path: string): Reply<T> | undefined {
  const [reply, setReply] = useState<Reply<T>>();
  useEffect(() => {
    request<T>(path).then(setReply);
  }, [path]);
  return reply;
}

/**
 * Returns a link that signs in and comes back to this page. It names the page in `return_to`,
 * because a browser never sends the `#/deep/link` part of a URL to a server.
 */
export function signInUrl(): string {
  const currentPage = location.pathname + location.search + location.hash;
  return `/auth/login?return_to=${encodeURIComponent(currentPage)}`;
}
