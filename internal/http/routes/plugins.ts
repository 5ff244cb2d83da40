import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/plugins.js";
import { type Caller, outsideToken, permitsOf } from "../../identity/caller.js";
import { reaches } from "../../identity/permits.js";
import {
  catalogOf,
  type Plugin,
  type PluginRegistry,
  permittedOperations,
} from "../../plugins/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { API_PREFIX, json, type Route, route } from "../route.js";

export const invocationPath = (plugin: string, operation: string) =>
  `/${plugin}/${encodeURIComponent(operation)}`;

export function pluginRoutes(plugins: PluginRegistry): Route[] {
  const query = object(paging);
  const access = "subject-or-narrowed";
  return [
    route(
      {
        method: "GET",
        path: "/integrations",
        id: "listPlugins",
        access,
        summary: "List the plugins",
        query,
        replies: json(listOf(shapes.plugin)),
      },
      (input) => {
        const permits = permitsOf(input.caller);
        const usable = plugins.all().filter(({ name }) => reaches(permits, name));
        return paged(input, pageOf(usable.map(pluginView), input.query));
      },
    ),
    route(
      {
        method: "GET",
        path: "/integrations/{plugin}/operations",
        id: "listOperations",
        access,
        ofPlugin: true,
        summary: "List a plugin's operations",
        query,
        replies: json(listOf(shapes.operation)),
      },
      (input) =>
        paged(
          input,
          pageOf(operationViews(plugins, input.caller, input.params.plugin), input.query),
        ),
    ),
  ];
}

/** An executable plugin needs no credential of the caller's, so it always counts as connected. */
function pluginView(plugin: Plugin): shapes.Plugin {
  const connection = {
    instances: [],
    authTypes: [],
    connectionParams: {},
    credentialFields: [],
    connections: [],
  };
  return { name: plugin.name, ...plugin.info(), connected: true, ...connection };
}

function operationViews(plugins: PluginRegistry, caller: Caller, name: string): shapes.Operation[] {
  if (!reaches(permitsOf(caller), name)) throw outsideToken({ plugin: name });
  const plugin = plugins.get(name);
  return permittedOperations(caller, name, catalogOf(plugin)).map(
    ({ visible: _visible, ...operation }) => ({
      ...operation,
      path: API_PREFIX + invocationPath(plugin.name, operation.id),
    }),
  );
}
