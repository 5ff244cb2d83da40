import * as shapes from "../../../sdk/client/schemas/admin.js";
import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { AuditLog } from "../../store/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { ADMIN_PREFIX, json, type Route, route } from "../route.js";

const LISTED_LINES = 20;
const admin = { method: "GET", prefix: ADMIN_PREFIX, access: "admin" } as const;

/** What an administrator may see of the daemon. */
export interface Inspection {
  readonly settings: shapes.Settings;
  readonly auditLog: AuditLog;
  providers(): shapes.ProviderStatus[];
}

export function inspectionRoutes({ settings, auditLog, providers }: Inspection): Route[] {
  return [
    route(
      {
        ...admin,
        path: "/providers",
        id: "listProviders",
        summary: "List this replica's provider processes",
        query: object(paging),
        replies: json(listOf(shapes.providerStatus)),
      },
      (input) =>
        paged(input, pageOf(providers(), input.query)).map((status) => ({
          ...status,
          recentLogs: status.recentLogs.slice(-LISTED_LINES),
        })),
    ),
    route(
      {
        ...admin,
        path: "/providers/{kind}/{name}",
        id: "getProvider",
        summary: "Get a provider process, with more of its output",
        replies: json(shapes.providerStatus),
      },
      ({ params }) => {
        const found = providers().find(
          ({ kind, name }) => kind === params.kind && name === params.name,
        );
        if (found) return found;
        const quoted = JSON.stringify(`${params.kind}/${params.name}`.slice(0, 200));
        throw new GestaltError("not_found", `there is no provider ${quoted}`);
      },
    ),
    route(
      {
        ...admin,
        path: "/settings",
        id: "getSettings",
        summary: "Get the effective config, without its secrets",
        replies: json(shapes.settings),
      },
      () => settings,
    ),
    route(
      {
        ...admin,
        path: "/audit",
        id: "searchAuditLog",
        summary: "Search the audit log, newest first",
        query: shapes.auditQuery,
        replies: json(listOf(shapes.auditEntry)),
      },
      async (input) => paged(input, await auditLog.search(input.query)),
    ),
  ];
}
