// The one place that knows who is signed in. Components read it with `useUser`.
import { type QueryClient, type UseQueryResult, useQuery } from "@tanstack/react-query";
import { request, statusOf } from "./requests";

/** The fields of the portal's `/auth/me` that this app uses. */
export interface User {
  user_id: number;
  full_name: string | null;
}

const USER_KEY = ["user"];

/**
 * Returns the shared state. Its `data` is the user, `null` if nobody is signed in, or `undefined`
 * until the portal has answered. A failed check keeps the last answer, so it signs nobody out.
 */
export function useUser(): UseQueryResult<User | null> {
  return useQuery({ queryKey: USER_KEY, queryFn: fetchUser });
}

async function fetchUser(): Promise<User | null> {
  try {
    return await request<User>("/auth/me");
  } catch (error) {
    if (statusOf(error) === 401) return null;
    throw error;
  }
}

/** Asks the portal again who is signed in. */
export function recheckUser(queryClient: QueryClient): void {
  queryClient.invalidateQueries({ queryKey: USER_KEY });
}

/**
 * All tabs share one session cookie, so the user can change while this page is open. TanStack Query
 * itself checks again when the tab becomes visible or the network returns. This adds the rest.
 */
export function keepUserUpToDate(queryClient: QueryClient): void {
  // A window can get the focus while it is already visible.
  addEventListener("focus", () => recheckUser(queryClient));

  // A sign-in or a logout always leaves one page and loads another. So a tab tells the other tabs
  // to check again at both moments.
  const otherTabs = new BroadcastChannel("recheck-user");
  otherTabs.addEventListener("message", () => recheckUser(queryClient));
  otherTabs.postMessage("A page has loaded.");
  addEventListener("pagehide", () => otherTabs.postMessage("A page has closed."));

  // The Back button may restore a page as it was before a logout. The page is hidden at once,
  // because it would show the old user's data until the server answers.
  addEventListener("pageshow", (event) => {
    if (!event.persisted) return;
    document.body.hidden = true;
    location.reload();
  });
}

/**
 * Returns a link that signs in and comes back to this page. It names the page in `return_to`,
 * because a browser never sends the `#/deep/link` part of a URL to a server.
 */
export function signInUrl(): string {
  const currentPage = location.pathname + location.search + location.hash;
  return `/auth/login?return_to=${encodeURIComponent(currentPage)}`;
}
