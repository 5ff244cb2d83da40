import { readFile } from "node:fs/promises";
import { defineSecretsProvider, GestaltError } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly file: string;
}

export default defineSecretsProvider({
  configure: ({ file }: Config) => ({
    // Replace this with a call to your service. Give undefined for a secret that does not exist,
    // and throw "permission_denied" or "unavailable" for one that cannot be read.
    async get(name) {
      const text = await readFile(file, "utf8").catch(({ code }: NodeJS.ErrnoException) => {
        const reason = code === "EACCES" ? "permission_denied" : "unavailable";
        throw new GestaltError(reason, `cannot read ${file}: ${code}`);
      });
      const value: unknown = JSON.parse(text)[name];
      return typeof value === "string" ? value : undefined;
    },
  }),
});
