import type { RouteFixture } from "./fixture.js";

/** That daemon hosts nothing, so an administrator is told that the object does not exist. */
const absent: RouteFixture = {
  for: "administrators",
  status: 404,
  call: () => ({ params: { name: "none", id: "none" } }),
};

export const RUNTIMES: Readonly<Record<string, RouteFixture>> = {
  listRuntimeProviders: { for: "administrators" },
  listRuntimeSessions: absent,
  listRuntimeSessionLogs: absent,
};
