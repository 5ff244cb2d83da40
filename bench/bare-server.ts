// The floor: Fastify with one route, which gives the reply that notes.echo gives.

// As npm installs it. An import, of it or of node:module, would get the build's pack of it.
const { createRequire } = process.getBuiltinModule("node:module");
const Fastify: typeof import("fastify").fastify = createRequire(import.meta.url)("fastify");

const app = Fastify();
app.get<{ Querystring: { text: string } }>("/api/v1/notes/echo", ({ query }) => ({
  text: query.text,
}));
console.log(await app.listen({ host: "127.0.0.1", port: 0 }));
