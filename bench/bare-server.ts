// The floor: Fastify with one route, which gives the reply that notes.echo gives.
import Fastify from "fastify";

const app = Fastify();
app.get<{ Querystring: { text: string } }>("/api/v1/notes/echo", ({ query }) => ({
  text: query.text,
}));
console.log(await app.listen({ host: "127.0.0.1", port: 0 }));
