import { Clients } from "./clients.js";
import { type ConsentParts, Consents } from "./consents.js";
import { type GrantParts, Grants } from "./grants.js";

/** The daemon as the OAuth authorization server of its own MCP endpoint. */
export interface OAuth {
  readonly clients: Clients;
  readonly consents: Consents;
  readonly grants: Grants;
}

export function createOAuth(parts: Omit<ConsentParts & GrantParts, "clients">): OAuth {
  const clients = new Clients(parts.keys);
  return {
    clients,
    consents: new Consents({ ...parts, clients }),
    grants: new Grants({ ...parts, clients }),
  };
}
