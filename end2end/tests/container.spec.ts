// The image of the Dockerfile, from the files of scripts/stage-image, under Podman.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expectThirdPartyLicenses } from "../fixtures/licenses";
import { expect, expectHeading, fullName, hydrated, provider, test } from "../fixtures/portal";
import { freePort, root, type Settings } from "../fixtures/processes";

test.describe.configure({ mode: "default" });
test.use({ baseURL: undefined });

// A store of our own, and settings that need neither systemd nor an overlay file system.
const store = `${root}/target/podman`;
const engine = `--root ${store} --runtime runc --storage-driver vfs --cgroup-manager cgroupfs --events-backend file`;
const limits = "--ulimit nofile=4096:4096 --ulimit nproc=4096:4096";
const image = "localhost/tpu-portal";
const command = (words: string): string[] => `${engine} ${words}`.split(" ");
const podman = (words: string): string =>
  execFileSync("podman", command(words), { cwd: root, encoding: "utf8", stdio: "pipe" });

test.beforeAll(() => {
  podman(`build --format docker --pull-never --build-arg FILES=staged --tag ${image} .`);
});

test.afterEach(() => {
  podman("rm --all --force --time 0");
  podman("volume rm --all --force");
});

test.afterAll(() => {
  podman("rmi --all --force");
});

async function start(port: number, words: string, settings: Settings): Promise<void> {
  const env = {
    ...settings,
    PORTAL_LISTEN: `127.0.0.1:${port}`,
    PORTAL_URL: `http://localhost:${port}`,
  };
  const flags = Object.entries(env).map(([name, value]) => `--env ${name}=${value}`);
  const locked =
    "--read-only --read-only-tmpfs=false --cap-drop ALL --security-opt no-new-privileges";
  const own = `--detach --replace --name portal --network host --volume data:/data`;
  podman(`run ${own} ${locked} ${limits} ${flags.join(" ")} ${image} ${words}`);
  await expect.poll(() => spawnSync("podman", command("healthcheck run portal")).status).toBe(0);
}

test("the demo signs in with no account, as a user who is not root", async ({ page }) => {
  const port = await freePort();
  await start(port, `demo --in-container --emulator-port ${await freePort()}`, {});
  await page.goto(`http://localhost:${port}/profile`);
  await page.getByLabel("Login").fill("ivanov");
  await page.getByLabel("Password").fill("demo");
  await page.keyboard.press("Enter");
  await expectHeading(page, fullName);
  await hydrated(page);
  expect(podman("inspect --format {{.Config.User}} portal").trim()).toBe("65532:65532");
  const elsewhere = command("exec --env PORTAL_LISTEN=127.0.0.1:1 portal tpu-portal health");
  expect(spawnSync("podman", elsewhere).status).toBe(1);
});

test("a sign-in outlives its container, on the volume", async ({ page, tpu }) => {
  const port = await freePort();
  await start(port, "serve", provider);
  await tpu.signInAs({}, `http://localhost:${port}/profile`);
  await page.waitForLoadState("networkidle");
  podman("stop portal");
  expect(podman("inspect --format {{.State.ExitCode}} portal").trim()).toBe("0");
  await start(port, "serve", provider);
  await page.reload();
  await expectHeading(page, fullName);
  expect((await tpu.calls()).exchange).toBe(1);
});

test("the image has the licences of all that is in it", ({ servers }) => {
  podman(`create --name files ${image}`);
  podman(`cp files:/usr/share/doc/tpu-portal ${servers.folder}`);
  const docs = join(servers.folder, "tpu-portal");

  expect(readFileSync(join(docs, "LICENSE"), "utf8")).toBe(readFileSync(`${root}/LICENSE`, "utf8"));
  expectThirdPartyLicenses(join(docs, "licenses"));
  expect(readdirSync(join(docs, "licenses/system"))).toEqual(
    expect.arrayContaining(["ca-certificates.txt", "libc6.txt"]),
  );
});

test("the Compose file locks both services down and publishes on loopback only", ({ servers }) => {
  cpSync(`${root}/compose.yaml`, join(servers.folder, "compose.yaml"));
  writeFileSync(join(servers.folder, ".env"), "TPU_CLIENT_ID=demo\n");
  const plan = spawnSync(
    "podman-compose",
    ["--dry-run", "--file", "compose.yaml", "up", "--no-build", "-d", "demo", "portal"],
    {
      cwd: servers.folder,
      encoding: "utf8",
    },
  );
  const runs = `${plan.stdout}${plan.stderr}`
    .split("\n")
    .filter((line) => line.startsWith("podman run"));
  expect(runs).toHaveLength(2);
  for (const run of runs) {
    expect(run).toContain("--read-only");
    expect(run.match(/ -p \S+/g)?.every((port) => port.includes(" 127.0.0.1:"))).toBe(true);
  }
});

test("each Compose service has a profile, and none runs an old image", () => {
  const options = { cwd: root, encoding: "utf8" } as const;
  const script = "import json, yaml; print(json.dumps(yaml.safe_load(open('compose.yaml'))))";
  const { services } = JSON.parse(execFileSync("/usr/bin/python3", ["-c", script], options));
  expect(services).toMatchObject({
    demo: { profiles: ["demo"], pull_policy: "build" },
    portal: { profiles: ["live"], pull_policy: "build" },
  });
  expect(readFileSync(`${root}/.env.example`, "utf8")).toMatch(/^COMPOSE_PROFILES=live$/m);
});

test("the staged stage builds where nothing is staged", ({ servers }) => {
  cpSync(`${root}/Dockerfile`, join(servers.folder, "Dockerfile"));
  expect(podman(`build --pull-never --target staged ${servers.folder}`)).toContain("COMMIT");
});

test("as PID 1, a waiting doctor stops on Ctrl-C", async () => {
  const port = await freePort();
  const settings = { ...provider, PORTAL_LISTEN: `127.0.0.1:${port}` };
  const flags = Object.entries(settings).map(([name, value]) => `--env ${name}=${value}`);
  podman(
    `run --detach --name doctor --network host ${limits} ${flags.join(" ")} ${image} doctor --sign-in`,
  );
  await expect.poll(() => podman("logs doctor")).toContain("Redirect URI");
  podman("kill --signal INT doctor");
  expect(podman("wait doctor").trim()).toBe("1");
});
