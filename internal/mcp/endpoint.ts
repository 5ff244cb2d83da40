import type { IncomingHttpHeaders } from "node:http";
import type { Catalogs } from "../access/index.js";
import type { Broker, SchemaChecker } from "../broker/index.js";
import type { Caller } from "../identity/caller.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Log } from "../telemetry/index.js";
import { Answerer } from "./answerer.js";
import { listMode } from "./list-mode.js";
import type { Mode } from "./mode.js";
import { Offer } from "./offer.js";
import { searchMode } from "./search-mode.js";
import type { Shown } from "./server.js";

export interface EndpointParts {
  readonly plugins: PluginRegistry;
  readonly catalogs: Catalogs;
  readonly broker: Broker;
  readonly schemas: SchemaChecker;
  readonly log: Log;
  readonly shown: Shown;
}

/** One POST, from a caller who has been authenticated. */
export interface Posted {
  readonly caller: Caller;
  readonly mode: "list" | "search";
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** The daemon's /mcp, which offers a caller the tools of every plugin that has `mcp`. */
export class Endpoint {
  readonly #modes: Readonly<Record<Posted["mode"], Mode>>;
  readonly #answerer: Answerer;

  constructor({ plugins, catalogs, broker, schemas, log, shown }: EndpointParts) {
    const offer = new Offer(plugins, catalogs, broker);
    this.#modes = { list: listMode(offer), search: searchMode(offer, schemas) };
    this.#answerer = new Answerer(log, shown);
  }

  answer({ caller, mode, headers, body }: Posted): Promise<Response> {
    return this.#answerer.answer({ ...caller, source: "mcp" }, this.#modes[mode], headers, body);
  }
}
