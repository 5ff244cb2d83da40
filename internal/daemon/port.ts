import { createServer } from "node:net";
import { type ListenerSection, portAdvice } from "../config/administration.js";
import { errnoOf } from "../config/text-file.js";
import type { ServerConfig } from "../config/types.js";

/** Why the daemon could not listen there, if it could not. */
export function portTrouble(
  { host, port }: ServerConfig["public"],
  section: ListenerSection = "public",
): Promise<string | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", (error) => {
      const cause =
        errnoOf(error) === "EADDRINUSE"
          ? `it is in use, perhaps by a gestaltd that is running; stop that, or ${portAdvice(section)}`
          : `${errnoOf(error)}; check server.${section}`;
      resolve(`cannot listen on ${host}:${port}: ${cause}`);
    });
    server.listen({ host, port }, () => server.close(() => resolve(undefined)));
  });
}
