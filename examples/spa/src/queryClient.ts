// The rules for every request. See https://tanstack.com/query/v5/docs/framework/react/overview
import { MutationCache, QueryCache, QueryClient } from "@tanstack/react-query";
import { statusOf } from "./requests";
import { recheckUser } from "./user";

export const queryClient: QueryClient = new QueryClient({
  queryCache: new QueryCache({ onError: recheckUserIfChanged }),
  mutationCache: new MutationCache({ onError: recheckUserIfChanged }),
  defaultOptions: {
    // With `gcTime: 0`, data is dropped when no component shows it, so the next user finds none.
    queries: { gcTime: 0, retry: shouldRetry },
    // While the browser is offline, a write fails at once. By default it would wait in silence.
    mutations: { gcTime: 0, networkMode: "always" },
  },
});

/** Status 401 means that the session has ended, and 409 that another user has signed in. */
function recheckUserIfChanged(error: Error): void {
  const status = statusOf(error);
  if (status === 401 || status === 409) recheckUser(queryClient);
}

/** Repeats a read once after an outage. A refusal such as 403 would only be refused again. */
function shouldRetry(retriesSoFar: number, error: Error): boolean {
  const status = statusOf(error);
  const isOutage = status === undefined || status >= 500;
  return isOutage && retriesSoFar === 0;
}
