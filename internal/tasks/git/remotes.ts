import { GestaltError, toGestaltError } from "../../../sdk/errors.js";
import { createMask } from "../../config/redact.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Checkout } from "./checkouts.js";
import type { GitOutcome, HostGit } from "./host-git.js";
import { MAX_FILE_BYTES, TRANSFER_MINUTES } from "./limits.js";
import type { Locations } from "./locations.js";
import type { Login, Logins, Purpose } from "./logins.js";
import { quoted } from "./words.js";

/** Git would have asked for a password. */
const WANTS_LOGIN = /^fatal: (could not read (Username|Password)|Authentication failed)/m;

export interface RemoteCommand {
  readonly purpose: Purpose;
  readonly folder?: string;
  /** `remote` is a checked URL or folder. */
  args(remote: string): string[];
}

export interface RemotesParts {
  readonly git: HostGit;
  readonly locations: Locations;
  readonly logins: Logins;
  readonly telemetry: Pick<Telemetry, "audit" | "mask">;
}

/** Runs the git commands that reach a repository. The rules are applied anew to each. */
export class Remotes {
  readonly #parts: RemotesParts;

  constructor(parts: RemotesParts) {
    this.#parts = parts;
  }

  /** Gives what git printed. */
  async run(checkout: Checkout, command: RemoteCommand): Promise<string> {
    let error: string | undefined;
    try {
      return await this.#run(checkout, command);
    } catch (thrown) {
      error = toGestaltError(thrown).code;
      throw thrown;
    } finally {
      this.#parts.telemetry.audit(checkout.caller, {
        ...{ provider: "git", operation: `repository.${command.purpose}`, error },
        allowed: error !== "permission_denied",
        target: { kind: "repository", id: checkout.repository.url, name: checkout.taskId },
      });
    }
  }

  async #run({ caller, repository, signal }: Checkout, { purpose, folder, args }: RemoteCommand) {
    const { git, locations, logins, telemetry } = this.#parts;
    const call = { folder, signal, minutes: TRANSFER_MINUTES };
    const secrets: string[] = [];
    let login: Login | GestaltError | undefined;
    let outcome: GitOutcome;
    if (repository.url.startsWith("/")) {
      const remote = locations.gitFolderOf(repository.url);
      outcome = await git.attempt(args(remote), { ...call, protocol: "file" });
    } else {
      const url = new URL(repository.url);
      const pinned = await locations.pin(url);
      const attempt = (as: Login | undefined) => {
        secrets.push(...(as?.secrets ?? []));
        const settings = { ...pinned, ...(as && { "http.extraHeader": as.header }) };
        return git.attempt(args(url.href), {
          ...{ ...call, settings },
          protocol: url.protocol.slice(0, -1),
        });
      };
      login = await logins.find(caller, url.href, purpose);
      const held = login instanceof GestaltError ? undefined : login;
      outcome = await attempt(held);
      const renewed = !outcome.ok && WANTS_LOGIN.test(outcome.stderr) && (await held?.renew());
      if (renewed) outcome = await attempt(renewed);
    }
    if (outcome.ok) return outcome.stdout.toString();
    const said = quoted(outcome.stderr, (text) => telemetry.mask(createMask(secrets)(text)));
    throw failureOf(repository.name, purpose, { stderr: outcome.stderr, said }, login);
  }
}

function failureOf(
  name: string,
  purpose: Purpose,
  { stderr, said }: { stderr: string; said: string },
  login: Login | GestaltError | undefined,
): GestaltError {
  if (WANTS_LOGIN.test(stderr)) {
    if (!(login instanceof GestaltError))
      return new GestaltError("reconnect_required", `${name} refused the credential for it`);
    const what =
      purpose === "push"
        ? `a push to ${name} needs a credential`
        : `${name} does not exist, or needs a credential`;
    return new GestaltError(login.code, `${what}: ${login.message}`);
  }
  if (/returned error: 30\d/.test(stderr)) {
    const advice = 'redirects are not followed, so give its present URL, with any ".git"';
    return new GestaltError("failed_precondition", `${name} has moved; ${advice}`);
  }
  if (purpose === "push") {
    const isRefusal = /^ ! \[|returned error: 403/m.test(stderr);
    return isRefusal
      ? new GestaltError("failed_precondition", `${name} refused the push: ${said}`)
      : new GestaltError("provider_failed", `cannot push to ${name}: ${said}`);
  }
  const [, branch] = /^fatal: Remote branch (\S+) not found/m.exec(stderr) ?? [];
  if (branch) return new GestaltError("not_found", `${name} has no branch "${branch}"`);
  if (/^fatal: repository .* not found/m.test(stderr))
    return new GestaltError("not_found", `there is no repository ${name}, or you may not see it`);
  if (/died of signal 25|File too large/.test(stderr))
    return new GestaltError("too_large", `${name} is over ${MAX_FILE_BYTES / 2 ** 30} GiB`);
  return new GestaltError("provider_failed", `cannot fetch ${name}: ${said}`);
}
