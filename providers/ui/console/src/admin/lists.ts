import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { LIVE } from "./output.js";
import { ACCESS_KEY } from "./setup.js";

/** The most that a page may have, for lists that are as long as the config makes them. */
export const WHOLE = 1000;

export const useProviders = () =>
  usePaged(
    ["admin", "providers"],
    (cursor, signal) => client.admin.providers.list({ cursor, limit: WHOLE }, { signal }),
    LIVE,
  );

export const useGuardedPlugins = () =>
  usePaged([...ACCESS_KEY, "plugins"], (cursor, signal) =>
    client.admin.authorization.plugins.list({ cursor, limit: WHOLE }, { signal }),
  );
