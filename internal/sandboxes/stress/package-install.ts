import { type Language, type Trial, timed } from "./trial.js";

const NPM_INSTALL = [
  ...["npm", "install", "--prefix", "app", "--cache", "cache"],
  ...["--no-audit", "--no-fund", "--no-update-notifier"],
];
const PIP_INSTALL = [
  ...["python3", "-m", "pip", "install", "--target", "app"],
  ...["--no-cache-dir", "--disable-pip-version-check"],
];
const WHEEL = "gestalt_probe-1.0-py3-none-any.whl";

/** `pack` makes the package that the test supplies, `own` installs it, and `use` prints 42 with it. */
const INSTALLERS = {
  node: {
    name: "npm",
    check: "command -v node && command -v npm",
    install: NPM_INSTALL,
    pack: `mkdir probe && cd probe &&
      echo '{"name": "gestalt-probe", "version": "1.0.0"}' > package.json &&
      echo 'module.exports = 42' > index.js`,
    // Without --install-links, npm links to a folder, and neither packs nor unpacks it.
    own: ["--offline", "--install-links", "./probe"],
    use: `rm -r probe && cd app && node -p 'String(require("gestalt-probe"))'`,
  },
  python: {
    name: "pip",
    check: "python3 -m pip --version",
    install: PIP_INSTALL,
    pack: `info=gestalt_probe-1.0.dist-info && mkdir $info &&
      echo 'answer = 42' > gestalt_probe.py &&
      printf '%s\\n' 'Metadata-Version: 2.1' 'Name: gestalt-probe' 'Version: 1.0' > $info/METADATA &&
      printf '%s\\n' 'Wheel-Version: 1.0' 'Root-Is-Purelib: true' 'Tag: py3-none-any' > $info/WHEEL &&
      printf '%s,,\\n' gestalt_probe.py $info/METADATA $info/WHEEL $info/RECORD > $info/RECORD &&
      python3 -m zipfile -c ${WHEEL} gestalt_probe.py $info`,
    own: ["--no-index", WHEEL],
    use: "cd app && python3 -c 'import gestalt_probe; print(gestalt_probe.answer)'",
  },
};

/** Times the installer alone. With no `name`, the package is the test's own, and needs no network. */
export async function installPackage(trial: Trial, language?: Language, name?: string) {
  const { name: tool, install, pack, own, use } = await trial.find(INSTALLERS, language);
  if (name === undefined) await trial.run("making the package", { command: pack });
  const argv = [...install, ...(name === undefined ? own : ["--", name])];
  const { ms } = await timed(() => trial.run(`${tool} install`, { argv }));
  if (name === undefined) await trial.expect("the installed package", { command: use }, "42\n");
  return { ms, tool };
}
