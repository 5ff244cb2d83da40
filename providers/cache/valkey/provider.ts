import { type CacheBackend, defineCacheProvider, GestaltError } from "gestaltd/sdk";
import type { Valkey } from "iovalkey";
import type { Config } from "./config.js";
import { Connection } from "./connection.js";

const MAX_REPLY_BYTES = 16 * 1024 * 1024;
/** The values of more keys than this are measured first, since together they could fill memory. */
const MAX_UNMEASURED_KEYS = 8;

type Command = [name: string, ...args: (string | number | Buffer)[]];

export const provider = defineCacheProvider({
  displayName: "Valkey",
  description: "A cache on a Valkey or Redis server, which replicas share.",
  async configure(config: Config) {
    const connection = new Connection(config);
    await connection.open();
    return valkeyCache(connection);
  },
});

/** It has no health check: an outage of the one server would take every replica out of service. */
function valkeyCache(connection: Connection): CacheBackend {
  const send = (commands: Command[]) => connection.run((client) => pipeline(client, commands));
  const deleteMany = async (keys: readonly string[]) =>
    keys.length === 0 ? 0 : connection.run((client) => client.del([...keys]));

  async function checkSize(keys: readonly string[]) {
    const lengths = await send(keys.map((key) => ["strlen", key]));
    if (lengths.reduce((sum: number, length) => sum + Number(length), 0) <= MAX_REPLY_BYTES) return;
    throw new GestaltError("resource_exhausted", "the values overflow a reply; ask for fewer");
  }

  return {
    get: async (key) => (await connection.run((client) => client.getBuffer(key))) ?? undefined,
    async getMany(keys) {
      if (keys.length === 0) return [];
      if (keys.length > MAX_UNMEASURED_KEYS) await checkSize(keys);
      const values = await connection.run((client) => client.mgetBuffer([...keys]));
      return values.map((value) => value ?? undefined);
    },
    set: (key, value, ttlMs) => send([setCommand(key, value, ttlMs)]),
    setMany: (entries, ttlMs) =>
      send(entries.map(({ key, value }) => setCommand(key, value, ttlMs))),
    delete: async (key) => (await deleteMany([key])) === 1,
    deleteMany,
    async touch(key, ttlMs) {
      // PERSIST answers 0 for a key that has no lifetime, as it does for one that is missing.
      const persist: Command[] = [
        ["persist", key],
        ["exists", key],
      ];
      const replies = await send(ttlMs ? [["pexpire", key, lifetime(ttlMs)]] : persist);
      return replies.at(-1) === 1;
    },
    close: () => connection.close(),
  };
}

async function pipeline(client: Valkey, commands: Command[]): Promise<unknown[]> {
  const outcomes = (await client.pipeline(commands).exec()) ?? [];
  return outcomes.map(([error, reply]) => {
    if (error) throw error;
    return reply;
  });
}

function setCommand(key: string, value: Uint8Array, ttlMs: number | undefined): Command {
  // The driver would send any other typed array as the text "1,2,3".
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
  return ttlMs ? ["set", key, bytes, "PX", lifetime(ttlMs)] : ["set", key, bytes];
}

/** The protocol's durations reach further than the server's 64 bits of milliseconds. */
const lifetime = (ttlMs: number) => Math.min(ttlMs, Number.MAX_SAFE_INTEGER);
