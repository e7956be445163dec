import { useEffect, useState } from "react";

/** The body of a success, or the status of a failure. It is 0 if the server was not reached. */
export type Reply<T> = { data: T; status?: never } | { data?: never; status: number };

/** The browser adds the cookie. No token ever gets here. */
export async function request<T>(path: string, init?: RequestInit): Promise<Reply<T>> {
  try {
    const response = await fetch(path, init);
    return response.ok ? { data: (await response.json()) as T } : { status: response.status };
  } catch {
    return { status: 0 };
  }
}

/** `undefined` until the reply is there. */
export function useGet<T>(path: string): Reply<T> | undefined {
  const [reply, setReply] = useState<Reply<T>>();
  useEffect(() => {
    request<T>(path).then(setReply);
  }, [path]);
  return reply;
}

/** The server never sees a `#/deep/link`, so the page has to name it. */
export function signInUrl(): string {
  const here = location.pathname + location.search + location.hash;
  return `/auth/login?return_to=${encodeURIComponent(here)}`;
}
