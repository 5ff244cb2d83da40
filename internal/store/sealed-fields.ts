/** A field that is stored encrypted. Both names go into its key, so neither may change. */
export interface SealedField {
  readonly store: string;
  readonly field: string;
}

/** Every such field. `gestaltd keys rotate` re-encrypts exactly these. */
export const SEALED = {
  loginState: { store: "logins", field: "providerState" },
  webhookDelivery: { store: "webhook_payloads", field: "payload" },
  connectionAttempt: { store: "connection_attempts", field: "secret" },
  connectionClient: { store: "connection_clients", field: "secret" },
  connection: { store: "connections", field: "secret" },
  sandboxEnv: { store: "sandbox_env", field: "secret" },
} as const satisfies Record<string, SealedField>;
