import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/plugins.js";
import {
  catalogOf,
  type Plugin,
  type PluginRegistry,
  visibleOperations,
} from "../../plugins/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { API_PREFIX, json, type Route, route } from "../route.js";

export const invocationPath = (plugin: string, operation: string) =>
  `/${plugin}/${encodeURIComponent(operation)}`;

export function pluginRoutes(plugins: PluginRegistry): Route[] {
  const query = object(paging);
  return [
    route(
      {
        method: "GET",
        path: "/integrations",
        id: "listPlugins",
        summary: "List the plugins",
        query,
        replies: json(listOf(shapes.plugin)),
      },
      (input) => paged(input, pageOf(plugins.all().map(pluginView), input.query)),
    ),
    route(
      {
        method: "GET",
        path: "/integrations/{plugin}/operations",
        id: "listOperations",
        summary: "List a plugin's operations",
        query,
        replies: json(listOf(shapes.operation)),
      },
      (input) =>
        paged(input, pageOf(operationViews(plugins.get(input.params.plugin)), input.query)),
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

function operationViews(plugin: Plugin): shapes.Operation[] {
  return visibleOperations(catalogOf(plugin)).map(({ visible: _visible, ...operation }) => ({
    ...operation,
    path: API_PREFIX + invocationPath(plugin.name, operation.id),
  }));
}
