// The floor: Fastify with one route, which gives the reply that notes.echo gives.
import { createRequire } from "node:module";

// As npm installs it: an import would get the build's pack, which is the daemon's own speed-up.
const Fastify: typeof import("fastify").fastify = createRequire(import.meta.url)("fastify");

const app = Fastify();
app.get<{ Querystring: { text: string } }>("/api/v1/notes/echo", ({ query }) => ({
  text: query.text,
}));
console.log(await app.listen({ host: "127.0.0.1", port: 0 }));
