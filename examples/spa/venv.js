// node venv.js REQUIREMENTS MODULE [ARGUMENTS]
// Runs a Python module in .venv, which it makes first. The same line works in any shell.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

const [requirements, ...command] = process.argv.slice(2);
const python = process.platform === "win32" ? ".venv\\Scripts\\python.exe" : ".venv/bin/python";

/** @param {string} program @param {string[]} args @returns {void} */
function run(program, args) {
  const { status, error } = spawnSync(program, args, { stdio: "inherit" });
  if (error) console.error(`${program} did not start (${error.message}). Delete .venv and retry.`);
  if (status !== 0) process.exit(status ?? 1);
}

/** @returns {string} */
function findPython() {
  const check = ["-c", "import sys; sys.exit(sys.version_info < (3, 10))"];
  const found = ["python3", "python", "py"].find((name) => spawnSync(name, check).status === 0);
  if (found) return found;
  console.error("This needs Python 3.10 or later: https://www.python.org/downloads/");
  process.exit(1);
}

// A run that was cut short may have left one with no pip.
if (!existsSync(python.replace("python", "pip"))) run(findPython(), ["-m", "venv", ".venv"]);
run(python, ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", requirements]);
run(python, ["-m", ...command]);
