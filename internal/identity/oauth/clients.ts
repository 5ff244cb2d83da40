import { randomBytes } from "node:crypto";
import { isJsonObject } from "../../../sdk/json.js";
import type { Keys } from "../keys.js";
import { Signer } from "../signer.js";
import { OAuthError } from "./errors.js";
import { redirectFault } from "./redirects.js";

const MAX_NAME = 80;
const MAX_REDIRECTS = 10;
/** Of all a client's redirect URIs together, since its id holds them and travels in URLs. */
const MAX_REDIRECT_CHARACTERS = 1500;
const NONCE_BYTES = 9;

export const GRANT_TYPES = ["authorization_code", "refresh_token"];

/** What a client said of itself. Anyone may register, so none of it is verified. */
export interface Client {
  readonly name: string;
  readonly redirects: readonly string[];
}

/** Registered clients. Each is signed into its id, so that strangers can make the daemon store nothing. */
export class Clients {
  readonly #signer: Signer<Client & { readonly nonce: string }>;

  constructor(keys: Keys) {
    this.#signer = new Signer(keys("oauth client"));
  }

  /** Takes and gives the documents of RFC 7591. Every client is made a public one, as that allows. */
  async register(metadata: unknown) {
    if (!isJsonObject(metadata))
      throw new OAuthError("invalid_client_metadata", "the body must be a JSON object");
    checkIncludes(metadata.grant_types, "grant_types", "authorization_code");
    checkIncludes(metadata.response_types, "response_types", "code");
    const name = nameOf(metadata.client_name);
    const redirects = redirectsOf(metadata.redirect_uris);
    const nonce = randomBytes(NONCE_BYTES).toString("base64url");
    return {
      client_id: await this.#signer.sign({ nonce, name, redirects }),
      client_id_issued_at: Math.floor(Date.now() / 1000),
      client_name: name,
      redirect_uris: redirects,
      grant_types: GRANT_TYPES,
      response_types: ["code"],
      token_endpoint_auth_method: "none",
    };
  }

  async existing(id: string): Promise<Client> {
    const client = await this.#signer.verify(id);
    if (client) return client;
    throw new OAuthError(
      "invalid_client",
      id.startsWith("https://")
        ? "this daemon does not fetch client ID metadata documents; the client must register"
        : "the client is not registered with this daemon; clear its saved login, so that it registers again",
    );
  }
}

function checkIncludes(list: unknown, field: string, needed: string): void {
  if (list === undefined || list === null || (Array.isArray(list) && list.includes(needed))) return;
  throw new OAuthError("invalid_client_metadata", `field "${field}" must include ${needed}`);
}

/** One short line, with nothing that hides or reorders the text around it. */
function nameOf(given: unknown): string {
  const text = given ?? "";
  if (typeof text !== "string")
    throw new OAuthError("invalid_client_metadata", 'field "client_name" must be a string');
  const line = text.replace(/[\s\p{C}]+/gu, " ").trim();
  return [...line].slice(0, MAX_NAME).join("") || "Unnamed client";
}

function redirectsOf(given: unknown): string[] {
  const refused = (why: string) =>
    new OAuthError("invalid_redirect_uri", `field "redirect_uris" ${why}`);
  if (!Array.isArray(given) || given.length === 0 || !given.every((uri) => typeof uri === "string"))
    throw refused("must be a list of one or more URIs");
  if (given.length > MAX_REDIRECTS || given.join("").length > MAX_REDIRECT_CHARACTERS)
    throw refused(
      `may have ${MAX_REDIRECTS} URIs, of ${MAX_REDIRECT_CHARACTERS} characters in all`,
    );
  for (const uri of given) {
    const fault = redirectFault(uri);
    if (fault) throw refused(`has ${uri.slice(0, 200)}, which ${fault}`);
  }
  return given;
}
