// The search for secrets in checkSignIn, on seeded random input.
import { createHash } from "node:crypto";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { expect, test } from "@playwright/test";
import { findSecret } from "../fixtures/sign-in-checks";

/** Returns bytes that look random, and are the same for the same seed. */
function bytesOf(seed: string, length: number): Buffer {
  return createHash("shake256", { outputLength: length }).update(seed).digest();
}

const escapeAll = (text: string, escapeOne: (code: number) => string) =>
  [...text].map((character) => escapeOne(character.charCodeAt(0))).join("");
const hex = (code: number) => code.toString(16).padStart(2, "0");

const ENCODINGS: Record<string, (text: string) => string> = {
  json: (text) => JSON.stringify({ text }).replaceAll("/", "\\/"),
  url: encodeURIComponent,
  percent: (text) => escapeAll(text, (code) => `%${hex(code)}`),
  unicode: (text) => escapeAll(text, (code) => `\\u00${hex(code)}`),
  html: (text) => escapeAll(text, (code) => `&#${code};`),
  hex: (text) => Buffer.from(text).toString("hex"),
  base64: (text) => Buffer.from(text).toString("base64"),
  base64url: (text) => `base64-${Buffer.from(text).toString("base64url")}`,
  base64InLines: (text) => Buffer.from(text).toString("base64").replace(/.{76}/g, "$&\n"),
  flask: (text) => `.${deflateSync(text).toString("base64url")}.aB3dEf.signature`,
  gzip: (text) => gzipSync(text).toString("base64"),
  deflate: (text) => deflateRawSync(text).toString("base64"),
  brotli: (text) => brotliCompressSync(text).toString("base64url"),
};

const pairs = Object.keys(ENCODINGS).flatMap((inner) =>
  Object.keys(ENCODINGS).map((outer) => ({ inner, outer })),
);

test("a secret is found under any two encodings, and another one is not", () => {
  for (const { inner, outer } of pairs) {
    const seed = `${inner} in ${outer}`;
    const token = bytesOf(seed, 300).toString("hex");
    const padding = "x".repeat(bytesOf(seed, 1)[0] % 7);
    const session = `{"${padding}":"demo-secret","token":"${token}"}`;
    const text = `session=${ENCODINGS[outer](ENCODINGS[inner](session))}; Path=/`;

    expect.soft(findSecret(text, [token]), seed).toBe(token);
    expect.soft(findSecret(text, ["demo-secret"]), seed).toBe("demo-secret");
    expect(findSecret(text, [bytesOf("other", 300).toString("hex")]), seed).toBeUndefined();
  }
});

test("random bytes hold no secret, and cause no error", () => {
  for (let seed = 0; seed < 200; seed++) {
    const bytes = bytesOf(`${seed}`, 10 * seed);
    for (const encoding of ["latin1", "base64", "hex"] as const) {
      expect(findSecret(bytes.toString(encoding), ["demo-secret"])).toBeUndefined();
    }
  }
});
