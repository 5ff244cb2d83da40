import type { Context } from "../context.js";
import { localTime, printFields } from "../terminal/table.js";
import { describePermissions } from "./tokens.js";

export async function status({ connection, print, terminal }: Context): Promise<void> {
  const { server, credential, client } = connection;
  const me = await client.auth.me();
  print({ url: server.url, credential, ...me }, () =>
    printFields(terminal.out, {
      Server: `${server.url} (from ${server.source})`,
      Credential: me.authSource === "none" ? "none; this daemon has no login" : credential,
      Subject: me.subjectId,
      Name: me.displayName,
      Email: me.email,
      Permissions: describePermissions(me.permissions),
      Expires: localTime(me.expiresAt),
    }),
  );
}
