import type { DaemonProcess } from "./daemon-process.js";
import { apiOf, bearer } from "./http.js";

export const DESK_SOURCE = { desk: "plugin:test/fixtures/desk-plugin.ts" };

/** `user:root` administers a daemon that has this policy as `server.admin`'s. */
export const ADMINS = { members: [{ subjectID: "user:root", role: "admin" }] };

/** A daemon as the holder of a token sees it: through the client, and in raw requests. */
export const holderOf = (daemon: DaemonProcess, token: string) => ({
  ...daemon.as(token),
  token,
  api: apiOf(daemon, bearer(token)),
});

/** The audit records so far that have all of these fields. */
export const auditsOf = (daemon: DaemonProcess, fields: Record<string, unknown>) =>
  daemon
    .logs()
    .filter((line) => line.msg === "audit")
    .filter((line) => Object.entries(fields).every(([name, value]) => line[name] === value));
