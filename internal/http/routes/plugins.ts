import { listOf, object, paging, text } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/plugins.js";
import { shownOf } from "../../plugins/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { API_PREFIX, json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

export const invocationPath = (plugin: string, operation: string) =>
  `/${plugin}/${encodeURIComponent(operation)}`;

export function pluginRoutes({ access: { catalogs }, connections, mounts }: Services): Route[] {
  const mountedPaths = new Map(mounts.map(({ plugin, path }) => [plugin, path || "/"]));
  const query = object(paging);
  const choice = object({ ...paging, _connection: text, _instance: text });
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
        const usable = (await catalogs.declaredViewOf(input.caller)).list();
        const statusOf = await connections.statusesOf(input.caller.subject.id);
        const rows = usable.map(
          ({ plugin }): shapes.Plugin => ({
            name: plugin.name,
            ...plugin.info(),
            mountedPath: mountedPaths.get(plugin.name),
            ...statusOf(plugin.name),
          }),
        );
        return paged(input, pageOf(rows, input.query));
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
        query: choice,
        replies: json(listOf(shapes.operation)),
      },
      async (input) => {
        const view = await catalogs.viewOfPlugin(input.caller, input.params.plugin);
        const { _connection: connection, _instance: instance } = input.query;
        const whole = await view.discovered({ connection, instance });
        // Only now are schemas looked at, since an OpenAPI operation builds its own at first sight.
        return paged(input, pageOf(whole.operations(), input.query)).map((operation) => ({
          ...shownOf(operation),
          path: API_PREFIX + invocationPath(whole.plugin.name, operation.id),
        }));
      },
    ),
  ];
}
