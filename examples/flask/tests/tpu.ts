// Playwright fixtures for any app that signs in through tpu-emulator. Copy this file as it is.
//
// Every test gets an account of its own, and every control changes only that account, so
// parallel workers can share one emulator. Set TPU_EMULATOR_URL if it is not on port 4000.
//
// A control such as `revokeTokens` changes the emulator, and not your app. The app notices at its
// next call to TPU, which may be minutes away. `refreshSession` makes it call now.
import { randomInt } from "node:crypto";
import {
  type APIRequestContext,
  type APIResponse,
  type BrowserContext,
  test as base,
  type Page,
} from "@playwright/test";

const configuredUrl = process.env.TPU_EMULATOR_URL || "http://127.0.0.1:4000";

/** The emulator's base URL, with no trailing slash. */
export const emulatorUrl: string = configuredUrl.replace(/\/+$/, "");

/** A kind of call that an app makes to TPU. `api` is any method of the REST API. */
export type Endpoint = "exchange" | "refresh" | "check_token" | "user" | "api";

/** A page of TPU that a browser visits: the login form, or the logout page. */
export type TpuPage = "authorize" | "logout";

/** One course of study. Use the names of `/auth/me?with=studies`, or TPU's own. */
export interface Study {
  group?: string | null;
  school?: string | null;
  programme?: string | null;
  form?: string | null;
  status?: string | number | null;

  /** TPU's name for `group`. */
  gruppa?: string | null;
  /** TPU's name for `school`. */
  department?: string | null;
  /** TPU's name for `programme`. */
  direction_of_training?: string | null;
  /** TPU's name for `form`. */
  form_of_education?: string | null;
  /** Only the REST API shows this field; `/auth/me` does not. */
  gradebook_number?: string | number | null;
}

/** A fictitious person in the emulator. */
export interface Account {
  user_id: number;
  login: string;
  password: string;
  lichnost_id?: number;
  last_name?: string;
  first_name?: string;
  patronymic?: string;
  email?: string;
  studies?: Study[];
  access_token_seconds?: number;
}

/** How a call to the emulator goes wrong. With no `status`, the usual reply only comes late. */
export interface Fault {
  status?: number;
  body?: string;
  delay_ms?: number;
  times?: number;
}

/** An account that the emulator has. The password is `demo` unless given. */
export interface Credentials {
  login: string;
  password?: string;
}

const REFRESH_FAILURES = ["signed_out", "provider_unavailable", "misconfigured"] as const;

/** What came of a refresh: a success, or the app's error code. Only `signed_out` ends a session. */
export type RefreshOutcome = "refreshed" | (typeof REFRESH_FAILURES)[number];

/** Anything that keeps cookies: the `context` or `request` fixture, or `page.request`. */
type Client = BrowserContext | APIRequestContext;

/** An account of its own in the emulator, and the controls for it. It needs no browser. */
export class TpuUser {
  account: Account;

  /** Adds a new account to the emulator. */
  static async create(changes: Partial<Account> = {}): Promise<TpuUser> {
    const user = new TpuUser();
    await user.update(changes);
    return user;
  }

  protected constructor() {
    const id = randomInt(1_000_000, 2 ** 40);
    this.account = {
      user_id: id,
      lichnost_id: id + 1,
      login: `student${id}`,
      password: "demo",
      last_name: "Иванов",
      first_name: "Иван",
      patronymic: "Иванович",
      email: `student${id}@example.edu`,
    };
  }

  /** Signs `client` in as this account, with no page. `url` is where the app starts a sign-in. */
  signIn(client: Client, url?: string): Promise<void> {
    return signIn(client, this.account, url);
  }

  /** Changes the account. An app that is signed in already sees it after `refreshSession`. */
  async update(changes: Partial<Account> = {}): Promise<void> {
    const account = { ...this.account, ...changes };
    const studies = account.studies?.map(withTpuFieldNames);

    this.account = account;
    await this.control("account", { ...account, studies });
  }

  /**
   * Ends the access tokens, and leaves the refresh tokens. Nobody is signed out by this: when TPU
   * next refuses the app's token, the app gets a new one.
   */
  expireTokens(): Promise<void> {
    return this.control("expire");
  }

  /** Ends all tokens, as a change of password does. The app's next refresh ends the session. */
  revokeTokens(): Promise<void> {
    return this.control("revoke");
  }

  /**
   * Makes the next call to this endpoint fail, by default with 503, or only be late. The login form
   * fails when it is submitted, because only then does the emulator know whose sign-in it is.
   */
  failNext(endpoint: Endpoint | TpuPage, fault: Fault = { status: 503 }): Promise<void> {
    return this.fail(endpoint, { times: 1, ...fault });
  }

  /** Like `failNext`, but lasts until `recover`. `"all"` means every call from the app's server. */
  fail(endpoint: Endpoint | TpuPage | "all", fault: Fault = { status: 503 }): Promise<void> {
    return this.control("fault", endpoint === "all" ? fault : { endpoint, ...fault });
  }

  /** Removes this account's faults. */
  recover(): Promise<void> {
    return this.control("recover");
  }

  /**
   * Makes the app refresh the tokens of `client`'s session now, and returns the outcome. From then
   * on, every guarded page and API shows what TPU answered.
   *
   * It posts to the app's ordinary `/auth/refresh`. Give a full `url` if `baseURL` is not the app.
   */
  async refreshSession(client: Client, url = "/auth/refresh"): Promise<RefreshOutcome> {
    const reply = await requestsOf(client)
      .post(url, { maxRedirects: 0, headers: { accept: "application/json" } })
      .catch((cause: Error) => throwNoApp(url, cause));
    const outcome = await readRefreshOutcome(reply);

    // A client that never signed in gets `signed_out` too, so a test could pass by mistake.
    const calls = await this.calls();
    if (calls.refresh === 0) {
      const login = this.account.login;
      throw new Error(
        `The app asked TPU for no refresh for ${login}. Is this client signed in as ${login}?`,
      );
    }
    return outcome;
  }

  /** Counts the app's calls to each endpoint for this account, failed calls included. */
  calls(): Promise<Record<Endpoint | "logout" | "spent_refresh", number>> {
    return this.control("calls");
  }

  /** Returns the client's secrets and this account's codes and tokens, for a test of leaks. */
  secrets(): Promise<string[]> {
    return this.control("secrets");
  }

  /** Calls the emulator's control API for this account. */
  private async control<Reply>(name: string, body: object = {}): Promise<Reply> {
    const response = await fetch(`${emulatorUrl}/control/${name}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ login: this.account.login, ...body }),
    }).catch(throwNoEmulator);
    const contentType = response.headers.get("content-type") ?? "";
    const text = await response.text();

    if (response.ok && contentType === "application/json") {
      return JSON.parse(text) as Reply;
    }
    // The emulator explains a refusal in plain text.
    if (text && contentType.startsWith("text/plain")) {
      throw new Error(`tpu-emulator refused ${name}: ${text}`);
    }
    throw new Error(`What answers at ${emulatorUrl} is not the emulator. ${HOW_TO_START}`);
  }
}

/** A user who also has a page, and can sign in on it through the emulator's form. */
export class Tpu extends TpuUser {
  constructor(private readonly page: Page) {
    super();
  }

  /** Opens a page that needs a sign-in, and signs in as this test's account with these changes. */
  async signInAs(changes: Partial<Account> = {}, url = "/auth/login"): Promise<Account> {
    await this.update(changes);
    await this.page.goto(url);
    await this.submitForm();
    return this.account;
  }

  /** Fills in the emulator's form, and waits until the browser has left it. */
  async submitForm(page: Page = this.page): Promise<void> {
    await submitLoginForm(page, this.account);
    await page.waitForURL((url) => !isEmulator(url), { waitUntil: "commit" });
  }
}

/** Fills in the emulator's form and submits it, whatever comes of that. */
export async function submitLoginForm(page: Page, who: Credentials): Promise<void> {
  await page.getByLabel("Логин / Login").fill(who.login);
  await page.getByLabel("Пароль / Password").fill(who.password ?? "demo");
  await page.getByRole("button", { name: "Войти / Sign in" }).click();
}

interface Fixtures {
  /** This test's own account, and the controls for it. */
  tpu: Tpu;
  /** Opens a blank page in a browser context of its own, signed in as `who`. */
  pageAs: (who: TpuUser | Credentials, url?: string) => Promise<Page>;
}

export const test = base.extend<Fixtures>({
  tpu: async ({ page }, use) => {
    const tpu = new Tpu(page);
    await tpu.update();
    await use(tpu);
  },

  pageAs: async ({ browser }, use) => {
    const contexts: BrowserContext[] = [];

    await use(async (who, url) => {
      // The context starts with no cookies. If it had those of a shared `storageState`, this
      // sign-in would end the session that other tests use.
      const context = await browser.newContext({ storageState: { cookies: [], origins: [] } });
      contexts.push(context);

      const credentials = who instanceof TpuUser ? who.account : who;
      await signIn(context, credentials, url);
      return context.newPage();
    });

    for (const context of contexts) {
      await context.close();
    }
  },
});

// Signing in with no page.

/** Request options for one step of a sign-in. Only a request for a page may start one. */
const AS_A_BROWSER = { maxRedirects: 0, headers: { accept: "text/html" } };
const MAX_REDIRECTS_IN_THE_APP = 5;

/** Signs in with no page. It makes a browser's requests: to `url`, to the emulator, and back. */
export async function signIn(
  client: Client,
  { login, password = "demo" }: Credentials,
  url = "/auth/login",
): Promise<void> {
  const requests = requestsOf(client);
  const formUrl = await startSignIn(requests, url);
  const callbackUrl = await postLoginForm(requests, formUrl, login, password);

  const reply = await getFromApp(requests, callbackUrl.href);
  const landingUrl = redirectTarget(reply);
  const isSentBackToTheForm = landingUrl !== undefined && isEmulator(landingUrl);
  if (reply.status() >= 400 || isSentBackToTheForm) {
    throw new Error(`The app did not let ${login} in: its callback answered ${reply.status()}.`);
  }
}

/** Follows the app's redirects from `url`, and returns the URL of the emulator's form. */
async function startSignIn(requests: APIRequestContext, url: string): Promise<URL> {
  let reply = await getFromApp(requests, url);
  const appOrigin = new URL(reply.url()).origin;

  for (let redirects = 0; redirects < MAX_REDIRECTS_IN_THE_APP; redirects++) {
    const target = redirectTarget(reply);
    if (target?.origin !== appOrigin) break;
    reply = await getFromApp(requests, target.href);
  }

  const formUrl = redirectTarget(reply);
  if (!formUrl) {
    throw new Error(`${reply.url()} answered ${reply.status()}, and starts no sign-in.`);
  }
  if (!isEmulator(formUrl)) {
    throw new Error(
      `The app signs in at ${formUrl.origin}, but TPU_EMULATOR_URL is ${emulatorUrl}. ${HOW_TO_START}`,
    );
  }

  // The callback needs the cookie that the app has just set, so it must be on the same origin.
  const callbackOrigin = new URL(formUrl.searchParams.get("redirect_uri") ?? appOrigin).origin;
  if (callbackOrigin !== appOrigin) {
    throw new Error(
      `The test opens ${appOrigin}, but the app's own URL is ${callbackOrigin}. Make them the same.`,
    );
  }
  return formUrl;
}

/** Sends the login and password to the emulator, and returns the URL of the app's callback. */
async function postLoginForm(
  requests: APIRequestContext,
  formUrl: URL,
  login: string,
  password: string,
): Promise<URL> {
  const reply = await requests
    .post(formUrl.href, { ...AS_A_BROWSER, form: { login, password } })
    .catch(throwNoEmulator);

  const callbackUrl = redirectTarget(reply);
  if (callbackUrl) return callbackUrl;

  // After a wrong password, the emulator shows its form again.
  if (reply.ok()) throw new Error(`No account ${login} has that password.`);
  throw new Error(`The emulator refuses the app's client: ${await reply.text()}`);
}

function getFromApp(requests: APIRequestContext, url: string): Promise<APIResponse> {
  return requests.get(url, AS_A_BROWSER).catch((cause: Error) => throwNoApp(url, cause));
}

// Helpers.

/** The name that TPU's REST API has for each key of `Study`. */
const TPU_FIELD_NAMES: Record<keyof Study, string> = {
  group: "gruppa",
  school: "department",
  programme: "direction_of_training",
  form: "form_of_education",
  gruppa: "gruppa",
  department: "department",
  direction_of_training: "direction_of_training",
  form_of_education: "form_of_education",
  status: "status",
  gradebook_number: "gradebook_number",
};

/** Renames a study's keys to TPU's. It checks them too, because Playwright does not check types. */
function withTpuFieldNames(study: Study): Record<string, unknown> {
  const knownKeys = Object.keys(TPU_FIELD_NAMES);
  const renamed: Record<string, unknown> = {};

  for (const [key, value] of Object.entries(study)) {
    if (!knownKeys.includes(key)) {
      throw new Error(`A study has no key "${key}". Use one of: ${knownKeys.join(", ")}.`);
    }
    renamed[TPU_FIELD_NAMES[key as keyof Study]] = value;
  }
  return renamed;
}

/** Reads the reply of `/auth/refresh`: the user after a success, or else an error code. */
async function readRefreshOutcome(reply: APIResponse): Promise<RefreshOutcome> {
  const body: { user_id?: number; error?: string } | null = await reply.json().catch(() => null);
  if (reply.ok() && body?.user_id !== undefined) return "refreshed";

  const failure = REFRESH_FAILURES.find((code) => code === body?.error);
  if (failure) return failure;

  const answer = `${reply.status()} ${body?.error ?? reply.statusText()}`;
  throw new Error(`${reply.url()} refreshed no session: it answered ${answer}.`);
}

function requestsOf(client: Client): APIRequestContext {
  return "request" in client ? client.request : client;
}

/** Returns where a reply redirects to, or `undefined` if it is not a redirect. */
function redirectTarget(reply: APIResponse): URL | undefined {
  const { location } = reply.headers();
  return location ? new URL(location, reply.url()) : undefined;
}

/** Tells whether `url` is on the emulator. `localhost` and `127.0.0.1` count as one host. */
export function isEmulator(url: URL): boolean {
  const withIpAddress = (origin: string) => origin.replace("//localhost:", "//127.0.0.1:");
  return withIpAddress(url.origin) === withIpAddress(emulatorUrl);
}

const HOW_TO_START =
  "Start `tpu-portal demo --emulator-port 4000` or `tpu-portal emulator`, or set TPU_EMULATOR_URL.";

function throwNoEmulator(cause: Error): never {
  throw new Error(`No emulator answers at ${emulatorUrl}. ${HOW_TO_START}`, { cause });
}

function throwNoApp(url: string, cause: Error): never {
  throw new Error(`No app answers at ${url}. Is it running, and is baseURL set?`, { cause });
}
