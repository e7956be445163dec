// node venv.mjs REQUIREMENTS MODULE [ARGUMENTS]
// Creates .venv, installs the requirements there, and runs a Python module in it. It is a script
// so that the same command works in any shell.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

const [requirements, ...command] = process.argv.slice(2);
const python = process.platform === "win32" ? ".venv\\Scripts\\python.exe" : ".venv/bin/python";

/**
 * Runs a program, and ends this script if it fails.
 * @param {string} program
 * @param {string[]} args
 * @returns {void}
 */
function run(program, args) {
  const { status, error } = spawnSync(program, args, { stdio: "inherit" });
  if (error) console.error(`${program} did not start (${error.message}). Delete .venv and retry.`);
  if (status !== 0) process.exit(status ?? 1);
}

/**
 * Returns the command for Python 3.11 or later, which differs between systems.
 * @returns {string}
 */
function findPython() {
  const check = ["-c", "import sys; sys.exit(sys.version_info < (3, 11))"];
  const found = ["python3", "python", "py"].find((name) => spawnSync(name, check).status === 0);
  if (found) return found;

  console.error("This needs Python 3.11 or later: https://www.python.org/downloads/");
  process.exit(1);
}

// This looks for pip, because an interrupted run can leave a .venv that has only Python.
const pip = python.replace("python", "pip");
if (!existsSync(pip)) {
  run(findPython(), ["-m", "venv", ".venv"]);
}
run(python, ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", requirements]);
run(python, ["-m", ...command]);
