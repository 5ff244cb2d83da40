import { expect, test } from "vitest";
import { json, startCannedApi } from "../support/canned-api.js";
import { daemonForTest } from "../support/daemon.js";
import { documentOf } from "../support/openapi.js";

test("a remote document is pinned by init, and then served without being fetched", async () => {
  const post = {
    operationId: "pets/rename",
    requestBody: { content: { "application/json": { schema: { $ref: "pet.yaml" } } } },
  };
  const document = documentOf(
    { "/pets/{id}": { post }, "/broken": { $ref: "#/nowhere" } },
    {
      servers: [{ url: "/v1" }],
      security: [{ key: [] }],
      components: { securitySchemes: { key: { type: "apiKey", in: "header", name: "X-Key" } } },
    },
  );
  const api = await startCannedApi((response, { url }) => {
    if (url === "/pet.yaml") response.end("required: [name]\nproperties: {name: {type: string}}");
    else json(url === "/api.json" ? document : { renamed: true })(response);
  });
  const pets = {
    source: "api",
    surfaces: { openapi: { document: `${api.url}/api.json` } },
    connections: { default: { mode: "platform", auth: { token: "dummy-key" } } },
  };
  const daemon = daemonForTest({ overlay: { plugins: { pets } }, flags: ["--locked"] });
  expect((await daemon.run(["init"])).stdout).toContain("pins 0 releases and 2 documents");
  await daemon.start();

  const rename = (input: object) =>
    fetch(`${daemon.url}/api/v1/pets/pets.rename`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(input),
    });
  expect(await (await rename({ id: "a/b", name: "Rex" })).json()).toEqual({ renamed: true });
  expect(await (await rename({ id: "1" })).json()).toMatchObject({
    status: 400,
    detail: expect.stringContaining('"name" is required'),
  });
  expect(api.requests).toMatchObject([
    { url: "/api.json" },
    { url: "/pet.yaml" },
    { url: "/v1/pets/a%2Fb", headers: { "x-key": "dummy-key" }, body: '{"name":"Rex"}' },
  ]);
  expect(JSON.stringify(daemon.logs())).toContain("/broken is skipped");
});
