import { GestaltError } from "../../sdk/errors.js";
import { parseJson } from "../../sdk/json.js";
import type { AccountDiscovery, ConnectionSpec } from "../artifacts/spec/connections.js";
import type { Upstream } from "../host/index.js";
import { jsonItemsOf, jsonTextAt } from "../plugins/index.js";
import type { Provenance } from "../telemetry/index.js";
import type { Candidate, Grant } from "./grant.js";
import { textAt, urlWith, valuesAt } from "./params.js";
import { presentationOf } from "./presentation.js";

const TIMEOUT_MS = 30_000;
const MAX_CANDIDATES = 200;
/** As much as a request may name. */
const MAX_ID_LENGTH = 256;

export interface DiscoveryCall {
  readonly upstream: Upstream;
  /** The headers of the plugin's every request. */
  readonly headers: Readonly<Record<string, string>>;
  readonly from: Provenance;
}

/** Asks the upstream which accounts a new grant reaches. It gives at least one. */
export async function discoverCandidates(
  spec: ConnectionSpec,
  discovery: AccountDiscovery,
  grant: Grant,
  { upstream, headers, from }: DiscoveryCall,
): Promise<Candidate[]> {
  const shown = presentationOf(spec, grant);
  const url = urlWith(discovery.url, grant.params);
  for (const [name, value] of Object.entries(shown.query)) url.searchParams.set(name, value);
  const { status, body } = await upstream.send(url, {
    headers: { accept: "application/json", ...headers, ...shown.headers },
    deadline: Date.now() + TIMEOUT_MS,
    safe: true,
    from,
  });
  const failed = (why: string) =>
    new GestaltError("provider_failed", `${url.host}, asked for the credential's accounts, ${why}`);
  if (status === 401 || status === 403)
    throw new GestaltError("invalid_argument", `${url.host} refused the credential (${status})`);
  if (status >= 300) throw failed(`answered ${status}`);
  const json = body.toString();
  const list = parseJson(json) === undefined ? undefined : jsonTextAt(json, discovery.itemsPath);
  if (!list?.startsWith("[")) throw failed("did not answer with a list");

  const found = new Map<string, Candidate>();
  for (const item of jsonItemsOf(list)) {
    const id = textAt(item, discovery.idPath);
    if (!id || id.length > MAX_ID_LENGTH) throw failed(`gave no id at "${discovery.idPath}"`);
    const name = (textAt(item, discovery.namePath) ?? id).slice(0, MAX_ID_LENGTH);
    // Atlassian lists a site once for each of its products.
    if (!found.has(id))
      found.set(id, { id, name, params: valuesAt(item, Object.entries(discovery.metadata)) });
    if (found.size > MAX_CANDIDATES) throw failed(`gave more than ${MAX_CANDIDATES}`);
  }
  if (found.size > 0) return [...found.values()];
  throw new GestaltError("failed_precondition", `the credential reaches no account at ${url.host}`);
}
