import { within } from "../../sdk/async/within.js";
import { type ErrorCode, toGestaltError } from "../../sdk/errors.js";
import { SecretsProvider } from "../../sdk/gen/gestalt/provider/v1/secrets_pb.js";
import { type CallOptions, createClient } from "../../sdk/rpc/index.js";
import { variableOf } from "../config/expand.js";
import type { SecretLocation } from "../config/fetchable-secrets.js";
import { DOES_NOT_EXIST, readLiveValueFile } from "../config/text-file.js";
import type { Environment } from "../config/types.js";
import type { Host } from "../host/index.js";
import { complaintOf } from "./complaint.js";

export interface SecretSources {
  readonly host: Pick<Host, "channelOf">;
  readonly environment: Environment;
}

/** A complaint is for the operator, and completes `the secret, which ...`. */
export type Reading =
  { readonly value: string } | { readonly code: ErrorCode; readonly complaint: string };

/** The value as it is now. Nothing is cached, so a rotated secret is seen at once. */
export async function readSecret(
  { host, environment }: SecretSources,
  location: SecretLocation,
  call: CallOptions & { readonly deadline: number },
): Promise<Reading> {
  if ("file" in location) return readFile(location.file, call.deadline);
  if ("variable" in location) {
    const value = variableOf(environment, location.variable);
    if (value !== undefined) return { value };
    return { code: "not_found", complaint: `needs the variable ${location.variable}; set it` };
  }
  const { provider, name } = location;
  try {
    const rpc = createClient(SecretsProvider, host.channelOf("secrets", provider));
    return { value: (await rpc.getSecret({ name }, call)).value };
  } catch (thrown) {
    const complaint = complaintOf(thrown, `secrets provider "${provider}"`);
    return { code: toGestaltError(thrown).code, complaint };
  }
}

async function readFile(path: string, deadline: number): Promise<Reading> {
  const file = await within(deadline - Date.now(), readLiveValueFile(path));
  if (!file) return { code: "deadline_exceeded", complaint: `needs ${path}, which is too slow` };
  if ("text" in file) return { value: file.text };
  const code = file.failure === DOES_NOT_EXIST ? "not_found" : "failed_precondition";
  return { code, complaint: `needs ${path}, which ${file.failure}` };
}
