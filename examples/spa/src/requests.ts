/** A reply whose status is not 2xx. */
export class HttpError extends Error {
  constructor(readonly status: number) {
    super(`The server answered ${status}.`);
  }
}

interface RequestOptions {
  /** The user whom the page shows. The API answers 409 if another user is signed in by now. */
  userId?: number;
  method?: string;
  body?: object;
}

const TIMEOUT_MS = 20_000;

/** Calls the API or the portal. The browser adds the session cookie; the page sees no token. */
export async function request<T>(path: string, options: RequestOptions = {}): Promise<T> {
  const { userId, method, body } = options;
  const headers = new Headers();
  if (userId !== undefined) headers.set("X-Expected-User", String(userId));
  if (body !== undefined) headers.set("Content-Type", "application/json");

  const response = await fetch(path, {
    method,
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new HttpError(response.status);
  return response.json();
}

/** Returns the status of a failed request, or `undefined` if no reply came. */
export function statusOf(error: unknown): number | undefined {
  return error instanceof HttpError ? error.status : undefined;
}
