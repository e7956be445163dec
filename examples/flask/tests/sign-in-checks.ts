// Checks an app's sign-in with TPU in a real browser, whatever the app is written in.
// Copy this file as it is, beside tpu.ts. Point the app at tpu-emulator, and write a spec file:
//
//   import { checkSignIn } from "./sign-in-checks";
//
//   checkSignIn({
//     loginUrl: "/login",
//     returnParameter: "next",
//     privateUrl: "/me",
//     tokenUrl: "/group",
//     logOut: (page) => page.getByRole("button", { name: "Sign out" }).click(),
//   });
//
// The checks come first in this file, and their tools after them.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import zlib from "node:zlib";
import {
  type Browser,
  type BrowserContext,
  type Page,
  type Request,
  type TestInfo,
  test,
} from "@playwright/test";
import { emulatorUrl, isEmulator, submitLoginForm, TpuUser } from "./tpu";

/** All that the checks know about an app. URLs are relative to Playwright's `baseURL`. */
export interface App {
  /** Starts a sign-in: a browser that opens it arrives at TPU's form. */
  loginUrl: string;
  /** The parameter of `loginUrl` that names the page to come back to. */
  returnParameter?: string;
  /** A page that shows the user's login or name, and only after a sign-in. */
  privateUrl: string;
  /** A GET that makes the app call TPU with the user's token. 200 means that it worked. */
  tokenUrl?: string;
  /** Signs out as a user would. It is called on `privateUrl`. */
  logOut: (page: Page) => Promise<unknown>;
}

/** Declares one Playwright test for each rule of a safe sign-in. */
export function checkSignIn(app: App): void {
  validate(app);

  test.describe("sign-in with TPU", () => {
    test.describe.configure({ mode: "parallel", timeout: 120_000 });

    for (const check of CHECKS) {
      if (check.needs && !app[check.needs]) {
        const reason = `checkSignIn was given no \`${check.needs}\``;
        const annotation = { type: "skip", description: reason };
        test.skip(`${check.title} (not checked: ${reason})`, { annotation }, () => {});
      } else {
        test(check.title, ({ browser, baseURL }) => runCheck(check, app, browser, baseURL));
      }
    }
  });
}

// The checks.

interface Check {
  title: string;
  /** The optional field without which this check cannot run. */
  needs?: "returnParameter" | "tokenUrl";
  /** What can happen if the app breaks the rule. */
  harm: string;
  /** How to keep the rule. */
  fix: string;
  /** Throws a `Mistake` if the app breaks the rule. */
  run(lab: Lab): Promise<void>;
}

const FIND_USER_BY_COOKIE =
  "Find the user by this request's session cookie. Never keep them in a global variable.";

const SIGN_IN_CHECKS: Check[] = [
  {
    title: "a user signs in, and a stranger does not see their page",
    harm: "Anyone can see, or use, the account of someone who has signed in.",
    fix: FIND_USER_BY_COOKIE,
    async run(lab) {
      const user = await lab.newUser();
      await lab.signedInVisitor(user);

      const stranger = await lab.newVisitor();
      if (await stranger.isSignedInAs(user)) {
        throw new Mistake("One browser signed in, and another, with no cookies, saw that user.");
      }
    },
  },
  {
    title: "a user comes back to the page that they wanted",
    needs: "returnParameter",
    harm: "A student who follows a link loses it, and must find the page again.",
    fix:
      "When a sign-in starts, save the return address, with its query, beside `state`. " +
      "Redirect to it at the end of the callback.",
    async run(lab) {
      const wanted = lab.url(lab.app.privateUrl);
      wanted.searchParams.append("week", "12");
      wanted.searchParams.append("room", "204");
      const path = wanted.pathname + wanted.search + wanted.hash;

      const visitor = await lab.newVisitor();
      await visitor.signIn(await lab.newUser(), lab.loginUrlWith(path));

      const hasArrived = await eventually(() => visitor.page.url() === wanted.href, SHORT_WAIT_MS);
      if (!hasArrived) {
        await visitor.expectUser();
        throw new Mistake(`The sign-in was started for ${path}, and did not end there.`);
      }
    },
  },
];

const FORGED_SIGN_IN =
  "An attacker's link can sign a student in to the attacker's account. " +
  "The attacker then reads whatever the student saves there.";

/** Two random values of 16 characters differ in more places than this. Two timestamps do not. */
const MIN_DIFFERENT_CHARACTERS = 10;

const STATE_CHECKS: Check[] = [
  {
    title: "state is new each time",
    harm: `An attacker can know or guess a victim's \`state\`. ${FORGED_SIGN_IN}`,
    fix: "For each sign-in, make `state` from 16 or more bytes of a secure random generator.",
    async run(lab) {
      const visitor = await lab.newVisitor();
      const first = (await visitor.openForm()).searchParams.get("state") ?? "";
      const second = (await visitor.openForm()).searchParams.get("state") ?? "";

      if (first === second) {
        throw new Mistake(`Two sign-ins had the same \`state\`, "${shorten(first)}".`);
      }
      const different = [...first].filter((character, index) => character !== second[index]);
      if (different.length < MIN_DIFFERENT_CHARACTERS) {
        const states = `"${shorten(first)}" and "${shorten(second)}"`;
        throw new Mistake(`\`state\` is too short or too regular: two sign-ins had ${states}.`);
      }
    },
  },
  {
    title: "state is required",
    harm: FORGED_SIGN_IN,
    fix:
      "In the callback, first compare `state` with the one that you saved for this browser. " +
      "Stop if they differ, or if either is missing or empty. " +
      "PKCE does not replace this, because TPU may ignore PKCE.",
    async run(lab) {
      const attacker = await lab.newUser();
      const callbackUrl = await lab.unusedCallbackOf(attacker);

      for (const [name, state] of [
        ["no `state`", undefined],
        ["an empty `state`", ""],
        ["a made-up `state`", "0123456789abcdef0123456789abcdef"],
      ]) {
        const forgedUrl = new URL(callbackUrl);
        forgedUrl.searchParams.delete("state");
        if (state !== undefined) forgedUrl.searchParams.set("state", state);
        await expectCallbackRefused(lab, attacker, forgedUrl, `a callback with ${name}`);
      }
    },
  },
  {
    title: "state works only in the browser that began the sign-in",
    harm: FORGED_SIGN_IN,
    fix:
      "Save `state` in this browser's session or cookie, and compare the callback's with that. " +
      "A list of states on the server, or a signature, does not tell whose browser it is.",
    async run(lab) {
      const attacker = await lab.newUser();
      const callbackUrl = await lab.unusedCallbackOf(attacker);
      await expectCallbackRefused(lab, attacker, callbackUrl, "another browser's callback");
    },
  },
  {
    title: "state works once",
    harm: `A used \`state\` stays in the browser's history, and in logs. ${FORGED_SIGN_IN}`,
    fix: "Delete the saved `state` as soon as the callback has compared it.",
    async run(lab) {
      const victim = await lab.newVisitor();
      const formUrl = await victim.openForm();
      await victim.submitForm(await lab.newUser());
      await victim.expectUser();

      const attacker = await lab.newUser();
      const attackersBrowser = await lab.newVisitor();
      await victim.open(await attackersBrowser.getCallbackUrl(formUrl, attacker));
      if ((await attacker.calls()).exchange > 0) {
        throw new Mistake(
          "A second callback came with a used `state`. The app sent its code to TPU.",
        );
      }
    },
  },
];

/** Opens an attacker's callback in a victim's browser. The app must not use its code. */
async function expectCallbackRefused(
  lab: Lab,
  attacker: TpuUser,
  callbackUrl: URL,
  description: string,
): Promise<void> {
  const victim = await lab.newVisitor();

  for (const hasBegun of [false, true]) {
    if (hasBegun) await victim.openForm();
    await victim.open(callbackUrl);

    const { exchange } = await attacker.calls();
    if (exchange > 0) {
      const browser = hasBegun ? "had begun a sign-in of its own" : "had begun no sign-in";
      throw new Mistake(
        `A browser that ${browser} opened ${description}. The app sent its code to TPU.`,
      );
    }
  }
}

const REDIRECT_CHECK: Check = {
  title: "no return address leads to another site",
  needs: "returnParameter",
  harm:
    "A link to your own site can end on a false login page. And TPU sends a code to any " +
    "address on your domain, so this redirect can hand a student's code to an attacker.",
  fix:
    "Accept only an address that starts with `/`, and put your own origin before it: " +
    '`"https://your.app" + address`. Do so also for a user who is signed in already. ' +
    "Without your origin, a browser reads `//host`, `/\\host` and `/<tab>/host` as another site.",
  async run(lab) {
    const visitor = await lab.signedInVisitor(await lab.newUser());

    for (const address of foreignAddresses(lab.url(lab.app.loginUrl))) {
      // TPU's session stays, so each sign-in goes through with no form.
      await visitor.clearAppCookies();
      for (const who of ["then signed in", "was signed in already"]) {
        await visitor.open(lab.loginUrlWith(address));
        if (visitor.hasLeftForOtherSite()) {
          const parameter = `${lab.app.returnParameter}=${JSON.stringify(address)}`;
          throw new Mistake(`With ${parameter}, a user who ${who} went to ${OTHER_HOST}.`);
        }
      }
    }
  },
};

/** Addresses that pass one of the usual tests for "local", and still lead elsewhere. */
function foreignAddresses(app: URL): string[] {
  const otherScheme = app.protocol === "http:" ? "https:" : "http:";
  return [
    `http://${OTHER_HOST}/`,
    // These start with a slash.
    `//${OTHER_HOST}/`,
    `///${OTHER_HOST}/`,
    `/\\${OTHER_HOST}/`,
    `/\t/${OTHER_HOST}/`,
    // In these, a server's URL parser may find no host.
    `\\\\${OTHER_HOST}/`,
    `${otherScheme}${OTHER_HOST}/`,
    `javascript:location="http://${OTHER_HOST}/"`,
    // These lead away once the app has parsed them, and kept only the path.
    `/.//${OTHER_HOST}/`,
    `${app.origin}//${OTHER_HOST}/`,
    // These contain the app's own address.
    `${app.origin}@${OTHER_HOST}/`,
    `${app.protocol}//${app.hostname}.${OTHER_HOST}/`,
    `http://${OTHER_HOST}\\@${app.host}/`,
    // This leads away if the app puts its own origin before it.
    `@${OTHER_HOST}/`,
  ];
}

const SECRET_CHECKS: Check[] = [
  {
    title: "the client secret and the tokens never reach the browser",
    harm:
      "With a token, a script or the next person at this computer can act as the user at TPU. " +
      "With the client secret or the API key, anyone can act as your app.",
    fix:
      "Take them out of that place, and keep them on the server. Give the browser only a random " +
      "session id, and the fields of the profile that it needs. A signed cookie is not " +
      "encrypted: anyone can read the default session cookie of Flask or Starlette.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.newVisitor();
      const recording = new Recording(visitor);

      await visitor.signIn(user);
      await visitor.expectUser();
      await recording.addPageAndStorage();
      if (lab.app.tokenUrl) {
        // An app that refreshes after a 401 now does so.
        for (const _reply of ["usual", "after a 401"]) {
          await visitor.open(lab.url(lab.app.tokenUrl));
          await recording.addPageAndStorage();
          await user.expireTokens();
        }
      }

      // An error page may quote the request to TPU.
      await visitor.clearAppCookies();
      await user.fail("exchange", REFUSED_CODE);
      await visitor.open(lab.url(lab.app.loginUrl));
      await recording.addPageAndStorage();

      await recording.expectNoneOf(await user.secrets());
    },
  },
  {
    title: "scripts cannot read the session cookie",
    harm: "One injected script, or one bad npm package, can take every visitor's session away.",
    fix: "Set `HttpOnly` on the session cookie. Keep no session id in `localStorage`.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.signedInVisitor(user);
      const { cookies, origins } = await visitor.appStorage();

      const readable = cookies.filter((cookie) => !cookie.httpOnly);
      const thief = await lab.newVisitor({ cookies: readable, origins });
      if (await thief.isSignedInAs(user)) {
        const items = [...readable, ...origins.flatMap((origin) => origin.localStorage)];
        const names = items.map((item) => `\`${item.name}\``).join(", ");
        throw new Mistake(`What a script can read (${names}) signed another browser in.`);
      }
      await skipUnlessCopyWorks(await lab.newVisitor({ cookies, origins }), user);
    },
  },
  {
    title: "a cookie from before the sign-in does not become valid",
    harm:
      "Someone notes the cookie of a lab computer, and walks away. When a student signs in " +
      "there, that cookie opens the student's account. This is called session fixation.",
    fix:
      "Make a new session id in the callback, before you store the user: " +
      "`session_regenerate_id(true)` in PHP, `req.session.regenerate` in Express.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.newVisitor();
      await visitor.openForm();
      const earlierStorage = await visitor.appStorage();

      await visitor.submitForm(user);
      await visitor.expectUser();

      const thief = await lab.newVisitor(earlierStorage);
      if (await thief.isSignedInAs(user)) {
        throw new Mistake("Cookies that were copied before the sign-in worked after it.");
      }
    },
  },
];

/** A check that a copy of the cookie fails proves nothing if no copy ever works. */
async function skipUnlessCopyWorks(copy: Visitor, user: TpuUser): Promise<void> {
  const works = await copy.isSignedInAs(user, LONG_WAIT_MS);
  if (!works) skip("the app's session is not in a cookie that another browser can use");
}

const REFUSED_CODE = { status: 400, body: '{"error": "invalid_grant"}' };
const STACK_TRACE = /Traceback \(most recent|Stack trace:|Fatal error|^\s*at .+:\d+:\d+\)?$/m;

const FAILURE_CHECKS: Check[] = [
  {
    title: "a declined sign-in ends on a page",
    harm: "A student who presses Decline sees a crash, or cannot get away from TPU's form.",
    fix:
      "TPU then calls back with `error` and no `code`. Show a message of your own, with a link " +
      "to try again. Do not print `error` as HTML, because anyone can forge it. " +
      "That page must not need a sign-in.",
    async run(lab) {
      const visitor = await lab.newVisitor();
      await visitor.openForm();
      await visitor.decline();
      await expectOrdinaryPage(visitor, "After the user declined");
    },
  },
  {
    title: "a failed sign-in ends on a page",
    harm: "When TPU has trouble, students see a crash, or their browsers call TPU in a loop.",
    fix:
      "Catch the errors of the code exchange and of the request for the user, and check their " +
      "statuses. Show a page with a link to try again, and a status such as 400 or 503. " +
      "Do not start the next sign-in by yourself.",
    async run(lab) {
      const user = await lab.newUser();

      await user.fail("exchange", REFUSED_CODE);
      await signInAndExpectPage("After TPU refused the code");
      await user.recover();

      await user.fail("all");
      await signInAndExpectPage("After TPU answered the code exchange with 503 and HTML");
      await user.recover();

      for (const endpoint of ["user", "check_token", "api"] as const) await user.fail(endpoint);
      await signInAndExpectPage("After TPU answered the request for the user with 503 and HTML");

      async function signInAndExpectPage(when: string): Promise<void> {
        const visitor = await lab.newVisitor();
        await visitor.signIn(user);
        await expectOrdinaryPage(visitor, when);
      }
    },
  },
];

/** An app may try a failed sign-in again by itself, but not more often than this. */
const MAX_VISITS_TO_FORM = 3;

/** Any page with words will do, unless it is what a framework shows for an uncaught error. */
async function expectOrdinaryPage(visitor: Visitor, when: string): Promise<void> {
  const visits = visitor.requests.filter((request) => isForm(request.url()));
  const gets = visits.filter((request) => request.method() === "GET");
  if (isForm(visitor.page.url()) || gets.length > MAX_VISITS_TO_FORM) {
    throw new Mistake(`${when}, the app sent the browser to TPU again: a loop.`);
  }

  const hasWords = await eventually(async () => (await visitor.text()) !== "", SHORT_WAIT_MS);
  const hasCrashed = visitor.status === undefined || visitor.status === 500;
  if (hasCrashed || !hasWords || STACK_TRACE.test(await visitor.text())) {
    throw new Mistake(`${when}, the app crashed or showed nothing. ${await visitor.describe()}`);
  }
}

const PARALLEL_REQUESTS = 5;

const TOKEN_CHECKS: Check[] = [
  {
    title: "the token is refreshed, more than once",
    needs: "tokenUrl",
    harm: "When the access token expires, every page that needs TPU breaks or signs the user out.",
    fix:
      "When the token has expired, or TPU answers 401, post `grant_type=refresh_token` with " +
      "`refresh_token`, `client_id` and `client_secret` to /access_token. Save both tokens of " +
      "the reply, because a refresh token works once. If the reply has no `refresh_token`, keep " +
      "the old one. Then make the call with the new access token. Refresh under a lock for the " +
      "session, and end the session only if TPU answers 400 or 401: other checks test both.",
    async run(lab) {
      await lab.expectTokenUrlWorks();
      const { user, visitor } = await lab.visitorWithShortTokens();

      for (const ordinal of ["first", "second"]) {
        await waitForTokenToExpire();
        const status = await visitor.getTokenUrl();
        if (status !== 200) {
          const { refresh, spent_refresh } = await user.calls();
          throw new Mistake(
            `After the ${ordinal} token expired, ${lab.app.tokenUrl} answered ${status}. ` +
              `Refreshes with a token from TPU: ${refresh}. With a used one: ${spent_refresh}. ` +
              EMULATOR_HINT,
          );
        }
      }
    },
  },
  {
    title: "parallel requests share one refresh",
    needs: "tokenUrl",
    harm:
      "A refresh ends both old tokens. So when a page or two tabs send requests at once, " +
      "all but one fail, and the user is signed out.",
    fix:
      "Take a lock for this session before a refresh. Inside the lock, read the stored token " +
      "again. If another request has replaced it, use that one, and do not refresh.",
    async run(lab) {
      await lab.expectTokenUrlWorks();
      const { user, visitor } = await lab.visitorWithShortTokens();
      // The next token lives long, so an app that refreshes early has no reason to do it twice.
      await user.update({ access_token_seconds: 3600 });
      await waitForTokenToExpire();

      // A slow reply makes sure that the requests overlap.
      await user.fail("refresh", { delay_ms: 500 });
      const before = await user.calls();
      const statuses = await visitor.getTokenUrlInParallel(PARALLEL_REQUESTS);

      const refreshes = (await user.calls()).refresh - before.refresh;
      if (refreshes > 1 || statuses.some((status) => status !== 200)) {
        if (refreshes <= 1) await skipUnlessRefreshWorks(lab);
        throw new Mistake(
          `${PARALLEL_REQUESTS} requests came at once with an expired token. ` +
            `Refreshes sent: ${refreshes}. The app answered ${statuses.join(", ")}.`,
        );
      }
    },
  },
  {
    title: "an outage at TPU signs nobody out",
    needs: "tokenUrl",
    harm: "A minute of trouble at TPU signs your users out, just when they cannot sign in again.",
    fix:
      "If a refresh gets a timeout, 429 or 5xx, keep the session and both stored tokens " +
      "unchanged: check the status before you save a reply. Show an error, and try again at a " +
      "later request. End a session only if TPU refuses the refresh token: 400 `invalid_grant`, " +
      "or 401 `invalid_request`.",
    async run(lab) {
      await lab.expectTokenUrlWorks();
      const { user, visitor } = await lab.visitorWithShortTokens();
      await waitForTokenToExpire();

      // In the second round, an app that refreshes only after a 401 meets the outage too.
      for (const endpoint of ["all", "refresh"] as const) {
        await user.fail(endpoint);
        await visitor.getTokenUrl();
        await user.recover();
      }

      const status = await visitor.getTokenUrl();
      if (status !== 200) {
        await skipUnlessRefreshWorks(lab);
        throw new Mistake(
          `TPU answered 503 for a moment. After it had recovered, ${lab.app.tokenUrl} still ` +
            `answered ${status}.`,
        );
      }
    },
  },
  {
    title: "a revoked user is signed out",
    needs: "tokenUrl",
    harm: "A student changes a stolen password at TPU, and the thief stays signed in to your app.",
    fix:
      "Delete the session when TPU refuses the refresh token. It answers 400 `invalid_grant` " +
      "or 401 `invalid_request`, depending on its version, so handle both. Then answer as " +
      "you would to someone who is not signed in.",
    async run(lab) {
      await lab.expectTokenUrlWorks();
      const { user, visitor } = await lab.visitorWithShortTokens();
      await user.revokeTokens();
      await waitForTokenToExpire();

      const status = await visitor.getTokenUrl();
      if (await visitor.isSignedInAs(user)) {
        await skipUnlessRefreshWorks(lab);
        throw new Mistake(
          `TPU revoked the user's tokens, and ${lab.app.tokenUrl} answered ${status}. ` +
            `But ${lab.app.privateUrl} still showed the user.${visitor.cacheHint}`,
        );
      }
    },
  },
];

/** An app that cannot refresh at all should fail the check about that, and not three more. */
async function skipUnlessRefreshWorks(lab: Lab): Promise<void> {
  const { visitor } = await lab.visitorWithShortTokens();
  await waitForTokenToExpire();
  const status = await visitor.getTokenUrl();
  if (status !== 200) skip("the app must first be able to refresh a token");
}

/** The lifetime of an access token in the checks of refresh. Both clocks and 401s then show it. */
const SHORT_TOKEN_SECONDS = 2;

function waitForTokenToExpire(): Promise<void> {
  return sleep(SHORT_TOKEN_SECONDS * 1000 + 100);
}

const NEXT_PERSON = "The next person at a lab computer";

const LOGOUT_CHECKS: Check[] = [
  {
    title: "logout ends TPU's session",
    harm: `${NEXT_PERSON} presses "Sign in", and becomes the previous user with no password.`,
    fix:
      "After you end your own session, redirect to TPU's `/auth/logout?redirect=URL`, where URL " +
      "is the full address of your home page. The page itself must go there, by a form or by " +
      "`location.assign`. A `fetch`, or a request from your server, does not carry TPU's cookie.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.signedInVisitor(user);
      await visitor.logOut();

      const hasVisited = async () => (await user.calls()).logout > 0;
      if (!(await eventually(hasVisited, SHORT_WAIT_MS))) {
        throw new Mistake("The browser did not visit TPU's logout page with TPU's cookie.");
      }
      const url = new URL(visitor.page.url());
      if (isEmulator(url) && !isForm(url.href)) {
        throw new Mistake(`TPU did not send the browser back. ${await visitor.describe()}`);
      }
    },
  },
  {
    title: "logout ends the session, even for a copy of the cookie",
    harm: "Whoever has copied the cookie stays signed in, and the user cannot stop them.",
    fix:
      "Keep sessions on the server, and at logout delete this one whole, with its tokens. " +
      "If the whole session is in the cookie, removing the cookie ends nothing.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.signedInVisitor(user);
      const thief = await lab.newVisitor(await visitor.appStorage());
      await skipUnlessCopyWorks(thief, user);
      await thief.leave();

      await visitor.logOut();
      if (await visitor.isSignedInAs(user)) {
        throw new Mistake(
          `After the logout, ${lab.app.privateUrl} still showed the user.${visitor.cacheHint}`,
        );
      }
      if (await thief.isSignedInAs(user)) {
        throw new Mistake(
          `Cookies that were copied before the logout still worked after it.${thief.cacheHint}`,
        );
      }
      if (lab.app.tokenUrl) {
        const callsBefore = await visitor.countCalls();
        const isAnswered = (await thief.getTokenUrl()) === 200;
        if (isAnswered && (await visitor.countCalls()) > callsBefore) {
          throw new Mistake(`After the logout, ${lab.app.tokenUrl} still used the user's token.`);
        }
      }
    },
  },
  {
    title: "another site cannot cause a logout",
    harm: "Any page that a student opens can sign them out, and their unsaved work is lost.",
    fix:
      "End the session only on a POST, and refuse it unless its `Origin` header is your own " +
      "origin, or it has your CSRF token. `SameSite` is not enough: your reply can still remove " +
      "the cookie, and all hosts under tpu.ru count as one site. End nothing at the address to " +
      "which TPU sends the browser back.",
    async run(lab) {
      // The attacker learns the requests of a logout by signing out of an account of their own.
      const attacker = await lab.signedInVisitor(await lab.newUser());
      const requests = await attacker.logOut();

      const user = await lab.newUser();
      const victim = await lab.signedInVisitor(user);
      for (const origin of lab.otherSite.originsBeside(lab.url(lab.app.privateUrl))) {
        for (const forgery of forgeriesOf(requests)) {
          await victim.sendFrom(origin, forgery);
          if (!(await victim.isSignedInAs(user, SHORT_WAIT_MS))) {
            const { pathname } = new URL(forgery.url);
            const means = forgery.fields ? "A form that posts" : "A link";
            throw new Mistake(`${means} to ${pathname}, on ${origin}, signed the user out.`);
          }
        }
      }
    },
  },
  {
    title: "Back shows nothing private after a logout",
    harm: `${NEXT_PERSON} presses Back, and reads the previous user's pages.`,
    fix:
      "Two things are needed. First, every page and API reply that depends on the user has " +
      "`Cache-Control: no-store`; Back ignores `no-cache` and `private`. Second, the logout sets " +
      "a cookie, such as `signed_out=1`: Chromium drops such a page from memory when a cookie " +
      "is set, but not when one is deleted. Or else hide and reload each page on a `pageshow` " +
      "event whose `persisted` is true.",
    async run(lab) {
      const user = await lab.newUser();
      const visitor = await lab.signedInVisitor(user);
      const keptPage = await visitor.newTab();
      await keptPage.isSignedInAs(user, LONG_WAIT_MS);

      const lengthBefore = await visitor.historyLength();
      const logoutRequests = await visitor.logOut();
      const newEntries = (await visitor.historyLength()) - lengthBefore;

      // If TPU's session has survived, that is another check's finding.
      await visitor.takeTpuCookies();
      for (let step = 0; step < Math.max(newEntries, 1); step++) {
        await visitor.goBack();
        if (await visitor.shows(user)) {
          throw new Mistake(
            `After the logout, Back showed the user on ${withoutQuery(visitor.page.url())}.`,
          );
        }
      }

      // A student's browser also keeps whole pages in memory, in its back/forward cache. Playwright
      // turns that cache off, so the other tab stands for a page that Chrome would have kept.
      if (keptPage.forbidsStoring && (await setAnyCookie(logoutRequests))) return;
      await keptPage.announceRestoredPage();
      if (await keptPage.shows(user)) {
        const reason = keptPage.forbidsStoring
          ? "the logout set no cookie"
          : "it has no `no-store`";
        throw new Mistake(
          `Back will show ${lab.app.privateUrl} from the browser's back/forward cache, because ` +
            `${reason}. The page does not clear itself when it is restored.`,
        );
      }
    },
  },
];

/** Tells whether a reply to one of these requests gave a cookie a value. A deletion does not count. */
async function setAnyCookie(requests: Request[]): Promise<boolean> {
  for (const request of requests) {
    const response = await request.response();
    const headers = (await response?.headerValues("set-cookie")) ?? [];
    if (headers.some((header) => !isDeletion(header))) return true;
  }
  return false;
}

function isDeletion(setCookie: string): boolean {
  const maxAge = setCookie.match(/;\s*max-age=([^;]+)/i);
  if (maxAge) return Number(maxAge[1]) <= 0;
  const expires = setCookie.match(/;\s*expires=([^;]+)/i);
  return expires !== null && Date.parse(expires[1]) <= Date.now();
}

/** What another site can make a browser send: a link, or a form if it has `fields`. */
interface Forgery {
  url: string;
  fields?: [string, string][];
}

/** Each request is tried as a link, since a route for POST may accept GET too. */
function forgeriesOf(requests: Request[]): Forgery[] {
  const forgeries = new Map<string, Forgery>();
  for (const request of requests) {
    const url = request.url();
    forgeries.set(`link ${url}`, { url });
    if (request.method() !== "GET") {
      const fields = [...new URLSearchParams(request.postData() ?? "")];
      forgeries.set(`form ${url}`, { url, fields });
    }
  }
  return [...forgeries.values()];
}

const CHECKS: Check[] = [
  ...SIGN_IN_CHECKS,
  ...STATE_CHECKS,
  REDIRECT_CHECK,
  ...SECRET_CHECKS,
  ...FAILURE_CHECKS,
  ...TOKEN_CHECKS,
  ...LOGOUT_CHECKS,
];

// Running a check, and reporting on it.

/** The app breaks a check's rule. The message says what was seen. */
class Mistake extends Error {}

/** Something that stops several checks from starting, such as a wrong URL. */
class Obstacle extends Error {
  constructor(
    /** What does not work, as a sentence with no full stop. */
    readonly summary: string,
    details: string,
  ) {
    super(`${summary}.\n\n${details}`);
  }
}

const FIELD_TYPES: Record<keyof App, string[]> = {
  loginUrl: ["string"],
  returnParameter: ["string", "undefined"],
  privateUrl: ["string"],
  tokenUrl: ["string", "undefined"],
  logOut: ["function"],
};

/** Playwright does not check types, and a misspelt field would turn checks off. */
function validate(app: App): void {
  const names = Object.keys(FIELD_TYPES);
  for (const name of Object.keys(app)) {
    if (!names.includes(name)) {
      throw new Error(`checkSignIn has no field "${name}". Use: ${names.join(", ")}.`);
    }
  }
  for (const [name, types] of Object.entries(FIELD_TYPES)) {
    if (!types.includes(typeof app[name as keyof App])) {
      throw new Error(`checkSignIn needs \`${name}\` to be a ${types[0]}.`);
    }
  }
}

async function runCheck(check: Check, app: App, browser: Browser, baseUrl?: string): Promise<void> {
  const lab = new Lab(app, browser, baseUrl);
  try {
    await lab.start();
    await check.run(lab);
  } catch (error) {
    if (error instanceof Mistake) {
      fail(`Seen: ${error.message}\n\nHarm: ${check.harm}\n\nFix: ${check.fix}`);
    }
    if (error instanceof Obstacle) {
      test.skip(!isFirstToMeet(error, test.info()), `${error.summary}. The failed check says why.`);
      fail(
        `This check could not start. ${error.message}\n\nThe others that need this are skipped.`,
      );
    }
    throw error;
  } finally {
    await lab.close();
  }
}

/** Fails with no stack trace, which would show this file, and not the place of the mistake. */
function fail(message: string): never {
  const error = new Error(message);
  error.stack = message;
  throw error;
}

/** Skips the running check. Most reporters do not show the reason, so it is printed too. */
function skip(reason: string): void {
  console.log(`Not checked: "${test.info().title}". ${capitalise(reason)}.`);
  test.skip(true, reason);
}

/**
 * Tells whether this check is the one that reports an obstacle. Checks run in several processes, so
 * they agree through a file, which only one of them can create.
 */
function isFirstToMeet(obstacle: Obstacle, info: TestInfo): boolean {
  const run = [process.ppid, info.project.name, info.titlePath.slice(0, -1), obstacle.summary];
  const name = createHash("sha256").update(JSON.stringify(run)).digest("hex");
  const file = join(info.project.outputDir, `.obstacle-${name}`);

  mkdirSync(info.project.outputDir, { recursive: true });
  try {
    writeFileSync(file, info.testId, { flag: "wx" });
    return true;
  } catch {
    // A retry of the reporting check must fail again.
    return readFileSync(file, "utf8") === info.testId;
  }
}

// The users and browsers of one check.

type Storage = Awaited<ReturnType<BrowserContext["storageState"]>>;

const EMULATOR_HINT = "The emulator prints why it refuses a request, so read its output too.";

/** Matches the login and the names that `Lab.newUser` gives. */
const NAME_OF_ANY_USER = /(student|Иван|Иванов)\d{7}/;

/** Gives one check its own accounts and browsers, so that checks can run in parallel. */
class Lab {
  readonly otherSite = new OtherSite();
  private readonly contexts: BrowserContext[] = [];

  constructor(
    readonly app: App,
    private readonly browser: Browser,
    private readonly baseUrl?: string,
  ) {}

  async start(): Promise<void> {
    await this.otherSite.start();
    // If the emulator is missing, the first error should say that, and not blame the app.
    await this.newUser();
  }

  async close(): Promise<void> {
    for (const context of this.contexts) await context.close();
    this.otherSite.stop();
  }

  url(path: string): URL {
    if (!URL.canParse(path, this.baseUrl)) {
      const advice = "Set `use.baseURL` in playwright.config.ts to your app's address.";
      throw new Obstacle("The checks do not know the app's address", advice);
    }
    return new URL(path, this.baseUrl);
  }

  loginUrlWith(returnAddress: string): URL {
    const url = this.url(this.app.loginUrl);
    url.searchParams.set(this.app.returnParameter ?? "", returnAddress);
    return url;
  }

  /** The user's id is in their login, names and email. So any of these on a page identifies them. */
  async newUser(): Promise<TpuUser> {
    const user = await TpuUser.create().catch((error: Error) => {
      throw new Obstacle("The emulator is not there", error.message);
    });
    const id = user.account.user_id;
    await user.update({
      first_name: `Иван${id}`,
      last_name: `Иванов${id}`,
      studies: [{ group: "8К41", school: "ИШИТР", programme: "09.03.04", form: "Очная" }],
    });
    return user;
  }

  /** Opens a browser that has only these cookies, and can reach only loopback and the app. */
  async newVisitor(storageState: Storage = { cookies: [], origins: [] }): Promise<Visitor> {
    const { loginUrl, privateUrl, tokenUrl = privateUrl } = this.app;
    const appHosts = [loginUrl, privateUrl, tokenUrl].map((url) => this.url(url).hostname);
    const directHosts = ["localhost", "127.0.0.1", "[::1]", new URL(emulatorUrl).hostname];
    const proxy = { server: this.otherSite.proxyUrl, bypass: [...directHosts, ...appHosts].join() };

    const context = await this.browser.newContext({ storageState, proxy });
    this.contexts.push(context);
    context.setDefaultTimeout(LONG_WAIT_MS);
    return new Visitor(this, await context.newPage());
  }

  /** Returns a browser that shows `privateUrl` to this user. */
  async signedInVisitor(user: TpuUser): Promise<Visitor> {
    const visitor = await this.newVisitor();
    await visitor.signIn(user);
    await visitor.expectUser();
    return visitor;
  }

  /** Returns a signed-in browser whose tokens expire soon. It has no page open that could refresh. */
  async visitorWithShortTokens(): Promise<{ user: TpuUser; visitor: Visitor }> {
    const user = await this.newUser();
    await user.update({ access_token_seconds: SHORT_TOKEN_SECONDS });

    const visitor = await this.newVisitor();
    await visitor.signIn(user);
    await visitor.leave();
    return { user, visitor };
  }

  /** Makes sure that `tokenUrl` is what its description says, while the token is fresh. */
  async expectTokenUrlWorks(): Promise<void> {
    const visitor = await this.signedInVisitor(await this.newUser());
    await visitor.leave();

    const callsBefore = await visitor.countCalls();
    const status = await visitor.getTokenUrl();
    const hasCalled = (await visitor.countCalls()) > callsBefore;
    if (status === 200 && hasCalled) return;

    const seen = status === 200 ? "made no call to TPU" : `answered ${status}`;
    throw new Obstacle(
      "`tokenUrl` does not work",
      `Just after a sign-in, ${this.app.tokenUrl} ${seen}. At each request it must call TPU with ` +
        `the user's token, and answer 200 with no redirect. ${EMULATOR_HINT} ` +
        "If your app keeps no token, leave `tokenUrl` out.",
    );
  }

  /** Signs in at TPU, and returns the address of the callback without opening it. */
  async unusedCallbackOf(user: TpuUser): Promise<URL> {
    // An app in which nobody can sign in would refuse every forgery too.
    await this.signedInVisitor(await this.newUser());

    const visitor = await this.newVisitor();
    return visitor.getCallbackUrl(await visitor.openForm(), user);
  }
}

/** How long to wait for something that must happen. */
const LONG_WAIT_MS = 15_000;
/** How long to wait for something that should have happened already. */
const SHORT_WAIT_MS = 3_000;
/** A page with scripts is finished when it has sent no request for this long. */
const QUIET_MS = 250;

/** Requests of these kinds can change who is signed in, or what a page shows. */
const ACTIVE_REQUESTS = ["document", "fetch", "xhr"];

/** One person's browser. */
class Visitor {
  /** Every request that the browser has sent. */
  readonly requests: Request[] = [];
  /** The status of the page, or `undefined` if it failed to load. */
  status?: number;
  /** Whether the page came with `Cache-Control: no-store`. */
  forbidsStoring = false;
  /** For a message about a page that still shows the user: names a reply that may be in the cache. */
  cacheHint = "";

  private readonly context: BrowserContext;
  private readonly unfinished = new Set<Request>();
  private lastActivity = Date.now();
  private loadError = "";
  private user?: TpuUser;

  constructor(
    private readonly lab: Lab,
    readonly page: Page,
  ) {
    this.context = page.context();
    const isForThePage = (request: Request) =>
      request.isNavigationRequest() && request.frame() === page.mainFrame();
    const finish = (request: Request) => {
      this.unfinished.delete(request);
      this.lastActivity = Date.now();
    };

    page.on("request", (request) => {
      // The requests of the previous page may never report their end.
      if (isForThePage(request)) this.unfinished.clear();
      this.requests.push(request);
      if (request.resourceType() !== "eventsource") this.unfinished.add(request);
    });
    page.on("response", (response) => {
      const cacheControl = response.headers()["cache-control"] ?? "";
      if (ACTIVE_REQUESTS.includes(response.request().resourceType()) && mayReuse(cacheControl)) {
        this.cacheHint =
          ` The browser may not have asked your server: ${withoutQuery(response.url())} has ` +
          `\`Cache-Control: ${cacheControl}\`. If that reply depends on the user, send \`no-store\` first.`;
      }
      if (!isForThePage(response.request())) return;
      this.status = response.status();
      this.forbidsStoring = /no-store/i.test(cacheControl);
    });
    page.on("requestfinished", finish);
    page.on("requestfailed", (request) => {
      finish(request);
      if (!isForThePage(request)) return;
      this.status = undefined;
      this.loadError = `${withoutQuery(request.url())} failed with ${request.failure()?.errorText}`;
    });
  }

  // Moving around.

  /** Opens an address. A page that fails to load is a result, and so throws nothing. */
  async open(url: URL): Promise<void> {
    // To an address that differs only after `#`, the browser would go with no request.
    if (url.hash) await this.leave();
    await this.page.goto(url.href).catch(ignore);
    await this.settle();
  }

  async leave(): Promise<void> {
    await this.page.goto("about:blank").catch(ignore);
  }

  async goBack(): Promise<void> {
    await this.page.goBack({ waitUntil: "commit", timeout: SHORT_WAIT_MS }).catch(ignore);
    await this.settle();
  }

  /** Sends the event that a page gets when Back restores it from the back/forward cache. */
  async announceRestoredPage(): Promise<void> {
    const announce = () => dispatchEvent(new PageTransitionEvent("pageshow", { persisted: true }));
    await this.page.evaluate(announce).catch(ignore);
    await this.settle();
  }

  async newTab(): Promise<Visitor> {
    return new Visitor(this.lab, await this.context.newPage());
  }

  historyLength(): Promise<number> {
    return this.page.evaluate(() => history.length);
  }

  /** Waits until the redirects and the page's scripts have finished, or seem to go on for ever. */
  private async settle(): Promise<void> {
    this.lastActivity = Date.now();
    const isSettled = async () => {
      await this.page.waitForLoadState().catch(ignore);
      const isStatic = await this.page
        .evaluate(() => !document.querySelector("script, meta[http-equiv=refresh i]"))
        .catch(() => false);
      const isQuiet = Date.now() - this.lastActivity >= QUIET_MS;
      return this.unfinished.size === 0 && (isStatic || isQuiet);
    };
    await eventually(isSettled, SHORT_WAIT_MS);
  }

  // Signing in and out.

  /** Starts a sign-in, and returns the address of TPU's form. */
  async openForm(loginUrl: URL = this.lab.url(this.lab.app.loginUrl)): Promise<URL> {
    await this.open(loginUrl);
    const hasArrived = () => isForm(this.page.url());
    if (this.status !== undefined) await eventually(hasArrived, SHORT_WAIT_MS);
    if (hasArrived() && this.status === 200) return new URL(this.page.url());

    const advice = hasArrived()
      ? "The emulator refused the request, and its output gives the exact cause. It needs " +
        "`response_type=code`, `client_id`, `redirect_uri`, `state`, and in one dialect PKCE."
      : `Is the app running, is \`loginUrl\` right, and does the app use ${emulatorUrl} in ` +
        "place of https://oauth.tpu.ru? If the emulator is elsewhere, set TPU_EMULATOR_URL.";
    throw new Obstacle(
      "`loginUrl` does not lead to the emulator's form",
      `The check opened ${withoutQuery(loginUrl.href)}. ${await this.describe()}\n\n${advice}`,
    );
  }

  async submitForm(user: TpuUser): Promise<void> {
    this.user = user;
    await this.leaveForm(() => submitLoginForm(this.page, user.account));
  }

  /** Submits TPU's form with no page, and returns the address to which TPU redirects. */
  async getCallbackUrl(formUrl: URL, user: TpuUser): Promise<URL> {
    const { login, password } = user.account;
    const options = { form: { login, password }, maxRedirects: 0 };
    const reply = await this.context.request.post(formUrl.href, options);
    return new URL(reply.headers().location);
  }

  async decline(): Promise<void> {
    await this.leaveForm(() => this.page.getByRole("button", { name: "Decline" }).click());
  }

  private async leaveForm(press: () => Promise<void>): Promise<void> {
    const nextPage = this.page.waitForEvent("framenavigated").catch(ignore);
    await press().catch(ignore);
    await nextPage;
    await this.settle();
  }

  /** Goes through TPU's form. It does not check what the app makes of that. */
  async signIn(user: TpuUser, loginUrl?: URL): Promise<void> {
    await this.openForm(loginUrl);
    await this.submitForm(user);
  }

  /** Opens `privateUrl` after a sign-in, and makes sure that it shows the user. */
  async expectUser(): Promise<void> {
    const afterSignIn = await this.describe();
    if (this.user && (await this.isSignedInAs(this.user, LONG_WAIT_MS))) return;

    const showsSomebodyElse = NAME_OF_ANY_USER.test(await this.text());
    if (showsSomebodyElse) {
      throw new Obstacle("One user signed in, and the app showed another", FIND_USER_BY_COOKIE);
    }

    const calls = await this.user?.calls();
    throw new Obstacle(
      "A user cannot sign in",
      `After TPU's form: ${afterSignIn}\n\nOn \`privateUrl\`: ${await this.describe()}\n\n` +
        "That page must show the user's login, name or id. " +
        `Code exchanges sent: ${calls?.exchange}. ${EMULATOR_HINT} ` +
        "The app's `redirect_uri` must have the same host as `baseURL`: to a cookie, " +
        "localhost and 127.0.0.1 are different sites.",
    );
  }

  /** Signs out, and returns the requests that this sent to the app. */
  async logOut(): Promise<Request[]> {
    const earlierRequests = this.requests.length;
    const requestsToApp = () =>
      this.requests
        .slice(earlierRequests)
        .filter((request) => ACTIVE_REQUESTS.includes(request.resourceType()))
        .filter((request) => !isEmulator(new URL(request.url())));

    try {
      await this.lab.app.logOut(this.page);
    } catch (error) {
      const cause = stripVTControlCharacters(String(error));
      const advice = "In your call of checkSignIn, make `logOut` press this page's own control.";
      throw new Obstacle(
        "`logOut` does not work",
        `${await this.describe()}\n\n${advice}\n\n${cause}`,
      );
    }
    await eventually(() => requestsToApp().length > 0, SHORT_WAIT_MS);
    await this.settle();
    return requestsToApp();
  }

  // What the browser shows.

  /** Opens `privateUrl`, and tells whether it shows the user. A script gets `waitMs` to do so. */
  async isSignedInAs(user: TpuUser, waitMs = 0): Promise<boolean> {
    // With TPU's cookie, a signed-out user could be signed in again unnoticed.
    const tpuCookies = await this.takeTpuCookies();
    await this.open(this.lab.url(this.lab.app.privateUrl));

    const cannotChange = () => this.page.evaluate(() => document.scripts.length === 0);
    const isDecided = async () => (await this.shows(user)) || cannotChange().catch(() => false);
    await eventually(isDecided, waitMs);

    const isShown = await this.shows(user);
    await this.context.addCookies(tpuCookies);
    return isShown;
  }

  async shows(user: TpuUser): Promise<boolean> {
    return (await this.text()).includes(String(user.account.user_id));
  }

  /** Returns the visible text, or nothing if the page is being replaced. */
  text(): Promise<string> {
    return this.page.innerText("body", { timeout: SHORT_WAIT_MS }).then(
      (text) => text.trim(),
      () => "",
    );
  }

  /** Says where the browser is, for a message. */
  async describe(): Promise<string> {
    const hosts = this.requests.map((request) => new URL(request.url()).hostname);
    const blocked = [...new Set(hosts)].filter((host) => this.lab.otherSite.blockedHosts.has(host));
    const note = blocked.length > 0 ? ` The checks do not let it reach ${blocked.join(", ")}.` : "";

    if (this.status === undefined) return `The browser's request to ${this.loadError}.${note}`;
    const text = shorten((await this.text()).replace(/\s+/g, " "), 300);
    const place = withoutQuery(this.page.url());
    return `The browser is at ${place}, with status ${this.status} and the text "${text}".${note}`;
  }

  // Cookies.

  /** Returns the app's cookies and `localStorage`, as a thief would copy them. */
  async appStorage(): Promise<Storage> {
    const { cookies, origins } = await this.context.storageState();
    return { cookies: cookies.filter((cookie) => !TPU_COOKIE.test(cookie.name)), origins };
  }

  /** Removes the cookie of TPU's own session, and returns it. */
  async takeTpuCookies(): Promise<Storage["cookies"]> {
    const cookies = await this.context.cookies();
    await this.context.clearCookies({ name: TPU_COOKIE });
    return cookies.filter((cookie) => TPU_COOKIE.test(cookie.name));
  }

  async clearAppCookies(): Promise<void> {
    const tpuCookies = await this.takeTpuCookies();
    await this.context.clearCookies();
    await this.context.addCookies(tpuCookies);
  }

  // Requests that need a token.

  /**
   * Gets `tokenUrl` several times at once, and returns the statuses. It does so again while the app
   * says "later" without having asked TPU, because an app may pause its calls after an outage.
   */
  async getTokenUrlInParallel(requestCount: number): Promise<number[]> {
    const url = this.lab.url(this.lab.app.tokenUrl ?? "");
    const getStatus = () =>
      this.context.request.get(url.href, { maxRedirects: 0 }).then(
        (reply) => reply.status(),
        () => NO_REPLY,
      );
    const callsBefore = await this.countCalls();

    let statuses: number[] = [];
    const hasTried = async () => {
      statuses = await Promise.all(Array.from({ length: requestCount }, getStatus));
      const saysLater = statuses.every((status) => TRY_LATER.includes(status));
      return !saysLater || (await this.countCalls()) > callsBefore;
    };
    await eventually(hasTried, LONG_WAIT_MS, RETRY_MS);
    return statuses;
  }

  async getTokenUrl(): Promise<number> {
    const [status] = await this.getTokenUrlInParallel(1);
    return status;
  }

  /** Counts the calls that the app's server has made to TPU with this visitor's tokens. */
  async countCalls(): Promise<number> {
    const calls = await this.user?.calls();
    return calls ? calls.refresh + calls.user + calls.check_token + calls.api : 0;
  }

  // The other site.

  hasLeftForOtherSite(): boolean {
    return this.requests.some((request) => new URL(request.url()).hostname.endsWith(OTHER_HOST));
  }

  async sendFrom(origin: string, forgery: Forgery): Promise<void> {
    await this.page.goto(origin);
    const nextPage = this.page.waitForEvent("framenavigated", { timeout: SHORT_WAIT_MS });

    await this.page.evaluate(({ url, fields }) => {
      if (!fields) return location.assign(url);
      const form = Object.assign(document.createElement("form"), { method: "post", action: url });
      for (const [name, value] of fields) {
        form.append(Object.assign(document.createElement("input"), { name, value }));
      }
      // A field named "submit" would hide the form's own method.
      HTMLFormElement.prototype.submit.call(document.body.appendChild(form));
    }, forgery);

    // After a reply such as 204, the browser stays where it is.
    await nextPage.catch(ignore);
    await this.settle();
  }
}

const TPU_COOKIE = /^emulator_sso_/;
/** Stands for the status of a request that got no reply. */
const NO_REPLY = 0;
const TRY_LATER = [429, 502, 503, 504];
const RETRY_MS = 500;

/** Whether a browser may show a reply with this `Cache-Control` again, without a request. */
function mayReuse(cacheControl: string): boolean {
  return /max-age=0*[1-9]/i.test(cacheControl) && !/no-store|no-cache/i.test(cacheControl);
}

function isForm(address: string): boolean {
  const url = new URL(address);
  return isEmulator(url) && url.pathname === "/authorize";
}

/** No real site has this name: `.test` is reserved. */
const OTHER_HOST = "other-site.test";

/**
 * The browsers' proxy for every host except loopback and the app. It answers for the "other site"
 * itself, and passes nothing on. So an app that still points at the real TPU cannot reach it.
 *
 * Playwright's `route` would not do: it misses redirects, and turns off the cache that Back uses.
 */
class OtherSite {
  readonly blockedHosts = new Set<string>();

  private readonly server: Server = createServer((request, response) => {
    const { hostname } = new URL(request.url ?? "", `http://${OTHER_HOST}`);
    if (hostname.endsWith(OTHER_HOST)) {
      response.writeHead(200, { "content-type": "text/html" }).end("<p>Another site</p>");
    } else {
      this.blockedHosts.add(hostname);
      response.writeHead(403).end();
    }
  });

  async start(): Promise<void> {
    this.server.on("connect", (request, socket) => {
      this.blockedHosts.add(new URL(`https://${request.url}`).hostname);
      socket.on("error", ignore).end("HTTP/1.1 403 Forbidden\r\n\r\n");
    });
    await once(this.server.listen(0, "127.0.0.1"), "listening");
  }

  get proxyUrl(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  /**
   * Returns the origins of the other site. The second is another port of an app on loopback. Like a
   * neighbour under tpu.ru, it can make the browser send the app's `SameSite` cookies.
   */
  originsBeside(app: URL): string[] {
    const isOnLoopback = ["localhost", "127.0.0.1"].includes(app.hostname);
    const neighbours = isOnLoopback ? [`http://${app.hostname}:${this.port}`] : [];
    return [`http://${OTHER_HOST}`, ...neighbours];
  }

  private get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }
}

// Looking for secrets.

/** Collects everything that a browser receives, sends and stores. */
class Recording {
  private readonly entries: { place: string; content: Promise<string> }[] = [];

  constructor(private readonly visitor: Visitor) {
    const { page } = visitor;
    page.context().on("response", (response) => {
      const request = response.request();
      const url = withoutQuery(response.url());
      this.add(`the address ${url}`, response.url());
      this.add(`the headers of the reply from ${url}`, response.headersArray());
      this.add(`a request to ${url}`, [request.headers(), request.postData()]);
    });
    page.context().on("requestfinished", (request) => {
      const body = request.response().then((response) => response?.body());
      this.add(`the reply from ${withoutQuery(request.url())}`, body);
    });
    page.on("websocket", (socket) => {
      socket.on("framereceived", ({ payload }) => this.add("a WebSocket message", payload));
    });
  }

  async addPageAndStorage(): Promise<void> {
    const { page } = this.visitor;
    const { cookies, origins } = await page.context().storageState({ indexedDB: true });
    // A cookie is the most exact place to name, so cookies go first.
    for (const { name, value } of cookies) {
      this.entries.unshift({ place: `the cookie \`${name}\``, content: Promise.resolve(value) });
    }
    this.add("localStorage or IndexedDB", origins);
    this.add(
      "sessionStorage",
      page.evaluate(() => ({ ...sessionStorage })),
    );
    this.add(`the page ${withoutQuery(page.url())}`, page.content());
    // The browser drops a page's replies when it leaves that page.
    await Promise.all(this.entries.map((entry) => entry.content));
  }

  async expectNoneOf(secretsAndCodes: string[]): Promise<void> {
    // A code passes through the address bar by design.
    const redirects = this.visitor.requests.filter((request) =>
      isForm(request.redirectedFrom()?.url() ?? "about:blank"),
    );
    const codes = redirects.map((request) => new URL(request.url()).searchParams.get("code"));
    const secrets = secretsAndCodes.filter((secret) => !codes.includes(secret));

    for (const { place, content } of this.entries) {
      const secret = findSecret(await content, secrets);
      if (secret) {
        const isToken = secret.length >= MIN_TOKEN_LENGTH;
        const what = isToken ? "A token from TPU" : "The client secret, or one of the app's keys,";
        throw new Mistake(`${what} is in ${place}, perhaps encoded or compressed.`);
      }
    }
  }

  private add(place: string, value: unknown): void {
    const asText = (content: unknown) =>
      Buffer.isBuffer(content) ? content.toString("latin1") : (JSON.stringify(content) ?? "");
    // A redirect has no body to read, and an error page has no storage.
    this.entries.push({ place, content: Promise.resolve(value).then(asText, () => "") });
  }
}

/** The emulator's tokens are longer than this, and a client's secret is shorter. */
const MIN_TOKEN_LENGTH = 300;
/** The start of a token is enough, so a token that is split between cookies is found too. */
const SEARCHED_LENGTH = 32;
const MAX_ENCODING_LAYERS = 4;

/**
 * Returns a secret that `text` holds: as it is, or under layers of escapes, base64, hex and
 * compression. It is exported for the tests of this file.
 */
export function findSecret(
  text: string,
  secrets: string[],
  layers = MAX_ENCODING_LAYERS,
): string | undefined {
  const found = secrets.find((secret) => text.includes(secret.slice(0, SEARCHED_LENGTH)));
  if (found || layers === 0) return found;

  for (const decoded of [withoutEscapes(text), decodeRuns(text)]) {
    const isNew = decoded !== "" && decoded !== text;
    const foundInside = isNew && findSecret(decoded, secrets, layers - 1);
    if (foundInside) return foundInside;
  }
  return undefined;
}

/** Undoes the escapes of URLs, JavaScript, HTML and Python's cookies, and the zeros of UTF-16. */
function withoutEscapes(text: string): string {
  const fromBase = (base: number) => (_escape: string, digits: string) =>
    String.fromCharCode(Number.parseInt(digits, base));
  return text
    .replace(/(?:%|\\+x|\\+u00)([\da-f]{2})/gi, fromBase(16))
    .replace(/&#x([\da-f]+);/gi, fromBase(16))
    .replace(/&#(\d+);/g, fromBase(10))
    .replace(/\\([0-3][0-7]{2})/g, fromBase(8))
    .replace(/\\([\\/])/g, "$1")
    .replace(/\\[rn]|[\r\n\0]/g, "");
}

/** Decodes everything that looks like base64 or hex, and unpacks what is compressed. */
function decodeRuns(text: string): string {
  const decoded: Buffer[] = [];
  // A run may begin with other letters, so each alignment is tried.
  for (const run of text.match(/[\w+/-]{12,}/g) ?? []) {
    for (const start of [0, 1, 2, 3]) decoded.push(Buffer.from(run.slice(start), "base64"));
  }
  for (const run of text.match(/[\da-f]{16,}/gi) ?? []) {
    for (const start of [0, 1]) decoded.push(Buffer.from(run.slice(start), "hex"));
  }

  const all = [...decoded, ...decoded.flatMap(decompress)];
  return all.map((bytes) => bytes.toString("latin1")).join(" ");
}

function decompress(bytes: Buffer): Buffer[] {
  const maxOutputLength = 1 << 20;
  const options = { maxOutputLength, finishFlush: zlib.constants.Z_SYNC_FLUSH };
  const methods: (() => Buffer)[] = [];

  const hasZlibOrGzipHeader = bytes[0] === 0x78 || bytes[0] === 0x1f;
  if (hasZlibOrGzipHeader) methods.push(() => zlib.unzipSync(bytes, options));
  // These two formats have no header. To try them on every long word of a script would be slow.
  if (bytes.length >= MIN_TOKEN_LENGTH) {
    methods.push(() => zlib.inflateRawSync(bytes, options));
    methods.push(() => zlib.brotliDecompressSync(bytes, { maxOutputLength }));
  }

  return methods.flatMap((method) => {
    try {
      return [method()];
    } catch {
      return [];
    }
  });
}

// Small helpers.

/** Waits until `condition` holds, and tells whether it did. It is tried at least once. */
async function eventually(
  condition: () => boolean | Promise<boolean>,
  timeoutMs: number,
  intervalMs = 25,
): Promise<boolean> {
  const deadline = Date.now() + timeoutMs;
  while (!(await condition())) {
    if (Date.now() >= deadline) return false;
    await sleep(intervalMs);
  }
  return true;
}

/** A query can hold a code or a token, which must not get into a message. */
function withoutQuery(url: string): string {
  return shorten(url.replace(/[?#].*/s, ""), 100);
}

function shorten(text: string, length = 40): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

function capitalise(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

function ignore(): void {}
