import type { NamedAgent, SecretSource } from "./workspace.js";

const connectionOf = ({ connection }: SecretSource) =>
  connection && { plugin: connection.plugin, name: connection.name ?? "" };

export const secretToWire = (source: SecretSource) => ({
  connection: connectionOf(source),
  operator: source.operator ?? "",
});

/** It says whether the operator has a secret, and never what that is. */
export function namedAgentToWire({ credentials, ...agent }: NamedAgent) {
  const { name, displayName, isDefault, command, installHint, runtime, image } = agent;
  return {
    ...{ name, displayName, isDefault, command, installHint, runtime, image },
    connections: credentials.flatMap((source) => connectionOf(source) ?? []),
    needsConnection: credentials.length > 0 && !credentials.some(({ operator }) => operator),
  };
}

/** An object with each value changed. One that becomes undefined is left out. */
export function mapValues<From, To>(
  values: Readonly<Record<string, From>> | undefined,
  change: (value: From) => To | undefined,
): Record<string, To> {
  const entries = Object.entries(values ?? {}).flatMap(([name, value]) => {
    const changed = change(value);
    return changed === undefined ? [] : [[name, changed] as const];
  });
  return Object.fromEntries(entries);
}
