import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { GestaltError, hasCode } from "../errors.js";
import { SecretsProvider } from "../gen/gestalt/provider/v1/secrets_pb.js";
import { createClient } from "../rpc/index.js";
import {
  type Checks,
  type ContractCase,
  type ContractTarget,
  casesOf,
  failsWith,
} from "./contract.js";

const CALL_TIMEOUT_MS = 30_000;

export interface SecretsContractOptions {
  /** What the provider's backend holds, by name: at least one. Include a value of several lines. */
  readonly secrets: Readonly<Record<string, string>>;
  /** A secret that the provider may not read. Without it, that case is left out. */
  readonly denied?: string;
}

type Read = (name: string) => Promise<string>;

/**
 * What every secrets provider must do. The protocol cannot write, so put `secrets` in the backend
 * first. No failure shows a value.
 *
 * @example
 * const start = () => startProvider(provider, { url });
 * const cases = secretsContract(start, { secrets: { "api-key": "12345" } });
 * for (const { name, run } of cases) test(name, run);
 */
export function secretsContract(
  target: ContractTarget,
  options: SecretsContractOptions,
): ContractCase[] {
  return casesOf(target, checksOf(options), (channel, check) => {
    const rpc = createClient(SecretsProvider, channel);
    return check(async (name) => {
      return (await rpc.getSecret({ name }, { deadline: Date.now() + CALL_TIMEOUT_MS })).value;
    });
  });
}

function checksOf({ secrets, denied }: SecretsContractOptions): Checks<Read> {
  const names = Object.keys(secrets);
  const [first] = names;
  if (first === undefined) {
    throw new GestaltError("invalid_argument", "secretsContract needs at least one secret");
  }
  const readsBack = async (read: Read, name: string) =>
    assert.ok((await read(name)) === secrets[name], `"${name}" came back with another value`);

  return {
    async "each secret comes back exactly"(read) {
      for (const name of names) await readsBack(read, name);
    },

    async "reads that overlap each get their own value"(read) {
      await Promise.all([...names, ...names, ...names].map((name) => readsBack(read, name)));
    },

    async "an unknown name is NOT_FOUND, and later reads work"(read) {
      await failsWith("not_found", read(`contract-${randomUUID()}`));
      await readsBack(read, first);
    },

    async "a name is only a name"(read) {
      const odd = ["", "constructor", `${first}?a=b`, `${first}#a`, `none/../${first}`];
      for (const name of odd.filter((name) => !names.includes(name))) {
        await assert.rejects(
          read(name),
          (error) => hasCode(error, "not_found", "invalid_argument"),
          `"${name}" must be NOT_FOUND or INVALID_ARGUMENT`,
        );
      }
    },

    ...(denied !== undefined && {
      "a secret that it may not read is PERMISSION_DENIED": (read: Read) =>
        failsWith("permission_denied", read(denied)),
    }),
  };
}
