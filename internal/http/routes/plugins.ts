import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/plugins.js";
import type { Catalogs, PluginView } from "../../access/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { API_PREFIX, json, type Route, route } from "../route.js";

export const invocationPath = (plugin: string, operation: string) =>
  `/${plugin}/${encodeURIComponent(operation)}`;

export function pluginRoutes(catalogs: Catalogs): Route[] {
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
      async (input) => {
        const usable = (await catalogs.viewOf(input.caller)).list();
        return paged(input, pageOf(usable.map(pluginRow), input.query));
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
      async (input) => {
        const view = await catalogs.viewOfPlugin(input.caller, input.params.plugin);
        return paged(input, pageOf(operationRows(view), input.query));
      },
    ),
  ];
}

/** An executable plugin needs no credential of the caller's, so it always counts as connected. */
function pluginRow({ plugin }: PluginView): shapes.Plugin {
  const connection = {
    instances: [],
    authTypes: [],
    connectionParams: {},
    credentialFields: [],
    connections: [],
  };
  return { name: plugin.name, ...plugin.info(), connected: true, ...connection };
}

function operationRows(view: PluginView): shapes.Operation[] {
  return view.operations().map(({ visible: _visible, ...operation }) => ({
    ...operation,
    path: API_PREFIX + invocationPath(view.plugin.name, operation.id),
  }));
}
