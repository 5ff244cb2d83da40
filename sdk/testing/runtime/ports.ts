import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { PassThrough } from "node:stream";
import { hasCode } from "../../errors.js";
import { type Checks, collect, failsWith } from "../contract.js";
import { type Fixture, inChunks, until } from "./fixture.js";

const netcat = (port: number) => ["busybox", "nc", "-l", "-p", String(port), "-e", "cat"];

export const portChecks: Checks<Fixture> = {
  async "a port carries bytes both ways, or is UNIMPLEMENTED"({ create, rpc, can, options }) {
    const box = await create();
    const target = { sandboxId: box.id, port: await freePort() };
    if (!can.ports) return failsWith("unimplemented", collect(rpc.connect([target])));
    await failsWith("unavailable", collect(rpc.connect([target])));
    await failsWith("invalid_argument", collect(rpc.connect([{ ...target, port: 65_536 }])));

    const server = await box.run((options.listen ?? netcat)(target.port), { background: true });
    assert.equal(server.exitCode, 0, `set the \`listen\` option: ${server.stderr}`);
    const bytes = randomBytes(1024 * 1024);
    const echoed: Uint8Array[] = [];
    await until("the port is open", async () => {
      const requests = new PassThrough({ objectMode: true });
      requests.write(target);
      let size = 0;
      try {
        for await (const { data } of rpc.connect(requests)) {
          if (echoed.push(data) === 1) for (const data of inChunks(bytes)) requests.write({ data });
          size += data.length;
          // The server then closes its side, which must end the call.
          if (size === bytes.length) requests.end();
        }
        return true;
      } catch (error) {
        if (echoed.length === 0 && hasCode(error, "unavailable")) return false;
        throw error;
      }
    });
    assert.equal(echoed[0]?.length, 0, "the first response must be empty");
    assert.ok(Buffer.concat(echoed).equals(bytes), "the bytes came back changed");
  },
};

/** A runtime without isolation shares this machine's ports. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = server.address();
  await once(server.close(), "close");
  assert.ok(address && typeof address === "object");
  return address.port;
}
