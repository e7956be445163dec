// Playwright fixtures for any app that signs in through tpu-emulator. Copy this file as it is.
//
// Every test gets an account of its own, and every control touches that account alone, so
// parallel workers can share one emulator. Set TPU_EMULATOR_URL if it is not on port 4000.
import { randomInt } from "node:crypto";
import {
  type APIRequestContext,
  type APIResponse,
  type BrowserContext,
  test as base,
  type Page,
} from "@playwright/test";

export const emulatorUrl: string = (
  process.env.TPU_EMULATOR_URL || "http://127.0.0.1:4000"
).replace(/\/+$/, "");

export type Endpoint = "exchange" | "refresh" | "check_token" | "user" | "api";

export interface Account {
  user_id: number;
  login: string;
  password: string;
  lichnost_id?: number;
  last_name?: string;
  first_name?: string;
  patronymic?: string;
  email?: string;
  studies?: unknown[];
  access_token_seconds?: number;
}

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

/** Signs in with no page: the requests of a browser, from `url` through the emulator and back. */
export async function signIn(
  client: BrowserContext | APIRequestContext,
  { login, password = "demo" }: Credentials,
  url = "/auth/login",
): Promise<void> {
  const request = "request" in client ? client.request : client;
  const asBrowser = { maxRedirects: 0, headers: { accept: "text/html" } };
  const get = (to: string) =>
    request.get(to, asBrowser).catch((cause: Error) => {
      throw new Error(`No app answers at ${to}. Is it running, and is baseURL set?`, { cause });
    });

  let start = await get(url);
  const app = new URL(start.url()).origin;
  for (let hops = 0; hops < 5 && targetOf(start)?.origin === app; hops++) {
    start = await get(`${targetOf(start)}`);
  }
  const form = targetOf(start);
  if (!form) throw new Error(`${start.url()} answered ${start.status()}, and starts no sign-in.`);
  if (!isEmulator(form)) {
    throw new Error(
      `The app signs in at ${form.origin}, but TPU_EMULATOR_URL is ${emulatorUrl}. ${howToStart}`,
    );
  }
  const home = new URL(form.searchParams.get("redirect_uri") ?? app).origin;
  if (home !== app) {
    throw new Error(`The test opens ${app}, but the app's own URL is ${home}. Make them the same.`);
  }

  const answer = await request
    .post(form.href, { ...asBrowser, form: { login, password } })
    .catch(noEmulator);
  const callback = targetOf(answer);
  if (!callback && answer.ok()) throw new Error(`No account ${login} has that password.`);
  if (!callback) throw new Error(`The emulator refuses the app's client: ${await answer.text()}`);
  const end = await get(callback.href);
  const landing = targetOf(end);
  if (end.status() >= 400 || (landing && isEmulator(landing))) {
    throw new Error(`The app did not let ${login} in: its callback answered ${end.status()}.`);
  }
}

const howToStart =
  "Start `tpu-portal demo --emulator-port 4000` or `tpu-portal emulator`, or set TPU_EMULATOR_URL.";

function noEmulator(cause: Error): never {
  throw new Error(`No emulator answers at ${emulatorUrl}. ${howToStart}`, { cause });
}

function targetOf(reply: APIResponse): URL | undefined {
  const { location } = reply.headers();
  return location ? new URL(location, reply.url()) : undefined;
}

function isEmulator(url: URL): boolean {
  const byNumber = (origin: string) => origin.replace("//localhost:", "//127.0.0.1:");
  return byNumber(url.origin) === byNumber(emulatorUrl);
}

/** An account of its own in the emulator, and the controls for it. It needs no browser. */
export class TpuUser {
  account: Account;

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

  signIn(client: BrowserContext | APIRequestContext, url?: string): Promise<void> {
    return signIn(client, this.account, url);
  }

  async update(changes: Partial<Account> = {}): Promise<void> {
    this.account = { ...this.account, ...changes };
    await this.control("account", this.account);
  }

  /** Ends the access tokens. The refresh tokens live on. */
  expireTokens(): Promise<void> {
    return this.control("expire");
  }

  /** Ends all tokens, as a change of password does. */
  revokeTokens(): Promise<void> {
    return this.control("revoke");
  }

  /** Makes the next call to this endpoint fail, by default with 503, or only be late. */
  failNext(endpoint: Endpoint, fault: Fault = { status: 503 }): Promise<void> {
    return this.control("fault", { endpoint, times: 1, ...fault });
  }

  calls(): Promise<Record<Endpoint | "spent_refresh", number>> {
    return this.control("calls");
  }

  /** The client's secrets, and every code and token of this account. */
  secrets(): Promise<string[]> {
    return this.control("secrets");
  }

  private async control<Reply>(name: string, body: object = {}): Promise<Reply> {
    const response = await fetch(`${emulatorUrl}/control/${name}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ login: this.account.login, ...body }),
    }).catch(noEmulator);
    const text = await response.text();
    if (response.ok && response.headers.get("content-type") === "application/json") {
      return JSON.parse(text) as Reply;
    }
    // The emulator gives its reasons in plain text.
    if (text && response.headers.get("content-type")?.startsWith("text/plain")) {
      throw new Error(`tpu-emulator refused ${name}: ${text}`);
    }
    throw new Error(`What answers at ${emulatorUrl} is not the emulator. ${howToStart}`);
  }
}

/** A user who also has a page, and signs in on it through the emulator's form. */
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
    await page.getByLabel("Логин / Login").fill(this.account.login);
    await page.getByLabel("Пароль / Password").fill(this.account.password);
    await page.getByRole("button", { name: "Войти / Sign in" }).click();
    await page.waitForURL((url) => !isEmulator(url), { waitUntil: "commit" });
  }
}

interface Fixtures {
  tpu: Tpu;
  /** A blank page in a browser context of its own, signed in as someone. */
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
      // A new sign-in would end the one that a shared storageState holds.
      const context = await browser.newContext({ storageState: { cookies: [], origins: [] } });
      contexts.push(context);
      await signIn(context, who instanceof TpuUser ? who.account : who, url);
      return context.newPage();
    });
    for (const context of contexts) await context.close();
  },
});
