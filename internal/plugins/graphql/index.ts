import { GestaltError } from "../../../sdk/errors.js";
import type { GraphQlSurface } from "../../artifacts/index.js";
import type { Catalog, CatalogOperation } from "../plugin.js";
import { SharedCatalogs } from "../shared-catalogs.js";
import type { Discovery, DiscoveryRequest, Surface, SurfaceContext } from "../surface.js";
import type { FieldOperation } from "./catalog.js";
import { endpointOf, introspect } from "./endpoint.js";
import { RAW_OPERATION } from "./raw-operation.js";

/** The raw operation is always there. The others come from introspection, at first use. */
export function graphQlSurface(own: GraphQlSurface, context: SurfaceContext): Surface {
  const { name, log } = context;
  const { connection } = own;
  const endpoint = endpointOf(own.url, context);
  const raw = { ...RAW_OPERATION, connection };
  const declared: Catalog = new Map([[raw.id, raw]]);
  const catalogs = new SharedCatalogs();
  const fields = new WeakMap<CatalogOperation, FieldOperation>();
  const warn = (message: string) => log.warn({ provider: name, kind: "plugin" }, message);

  async function discover(request: DiscoveryRequest): Promise<Catalog> {
    const { getIntrospectionQuery, operationsOf } = await import("./catalog.js");
    const schema = await introspect(endpoint, request, getIntrospectionQuery);
    return catalogs.of(schema, () => {
      const operations = operationsOf(schema, own, warn);
      for (const operation of operations) fields.set(operation.entry, operation);
      return new Map(operations.map(({ entry }) => [entry.id, entry]));
    });
  }

  const discovery: Discovery = { connection, discover };
  return {
    catalog: () => declared,
    discovery: () => discovery,
    async execute(execution) {
      const { operation, input } = execution;
      const field = fields.get(operation);
      if (!field && operation !== raw)
        throw new GestaltError("internal", `${operation.id} is no GraphQL operation`);
      const request = field ? { query: field.queryFor(input), variables: input } : input;
      const { status, body } = await endpoint.send(execution, request, operation.readOnly);
      return { status, body };
    },
  };
}
