import { object } from "../../sdk/client/schemas/fields.js";
import { type ErrorCode, GestaltError } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import type { ServerConfig } from "../config/types.js";
import { builtInOperation, builtInPlugin, type Plugin } from "../plugins/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { allowanceOf } from "./allowance.js";
import { readSecret, type SecretSources } from "./read.js";

export interface SecretsDependencies extends SecretSources {
  readonly config: ServerConfig;
  readonly access: Pick<Access, "standing">;
  readonly telemetry: Pick<Telemetry, "audit" | "log">;
}

const NAME = {
  type: "string",
  minLength: 1,
  maxLength: 64,
  description: "A secret's name, from secrets.list.",
} as const;

/** Gives each caller the secrets that the config lists for them. */
export function secretsPlugin(dependencies: SecretsDependencies): Plugin {
  const { config, access, telemetry } = dependencies;
  const list = builtInOperation(
    {
      description: "List the names of the secrets that you may fetch, without their values.",
      readOnly: true,
      input: object({}),
    },
    async (_input, { caller }) => {
      const { secrets, doubt } = await allowanceOf(caller, config, access);
      if (doubt) throw doubt;
      return { secrets: secrets.map(({ name, description }) => ({ name, description })) };
    },
  );
  const fetch = builtInOperation(
    {
      description:
        "Fetch the value of a secret. The conversation keeps it, so fetch only what the work needs, and do not repeat it.",
      // It changes nothing, but what is read-only is a default tool, needs no approval, and answers a GET.
      readOnly: false,
      idempotent: true,
      destructive: false,
      input: object({ name: NAME }, "name"),
    },
    async ({ name }, { caller, signal, deadline }) => {
      const audit = (allowed: boolean, error?: ErrorCode) =>
        telemetry.audit(caller, {
          ...{ provider: "secrets", operation: "secret.read", allowed, error },
          target: { kind: "secret", id: name },
        });
      const { secrets, doubt } = await allowanceOf(caller, config, access);
      const secret = secrets.find((one) => one.name === name);
      if (!secret) {
        audit(false, doubt?.code ?? "permission_denied");
        throw doubt ?? refusalOf(name, "not_found");
      }
      const call = { signal, deadline, traceparent: caller.traceparent };
      const reading = await readSecret(dependencies, secret.location, call);
      audit(true, "code" in reading ? reading.code : undefined);
      if ("value" in reading) return { name, value: reading.value };
      if (reading.code !== "canceled") {
        const message = `${secret.field} names a secret which ${reading.complaint}`;
        telemetry.log.warn({ request_id: caller.requestId }, message);
      }
      throw refusalOf(name, reading.code);
    },
  );
  const info = { displayName: "Secrets", description: "The secrets that are listed for you." };
  return builtInPlugin("secrets", info, { list, fetch });
}

/** Where a secret is kept, and what refused the daemon there, is only for the operator to know. */
function refusalOf(name: string, code: ErrorCode): GestaltError {
  const secret = `secret ${JSON.stringify(name)}`;
  switch (code) {
    case "not_found":
      return new GestaltError(code, `there is no ${secret} that you may fetch`);
    case "canceled":
      return new GestaltError(code, "the call was canceled");
    case "unavailable":
    case "deadline_exceeded":
      return new GestaltError(code, `the store of ${secret} cannot be reached; try again later`);
    default:
      return new GestaltError(
        "provider_failed",
        `the daemon cannot read ${secret}; its log says why`,
      );
  }
}
