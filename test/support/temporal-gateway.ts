import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createSecureServer } from "node:http2";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { Temporal } from "./temporal.js";

/**
 * Asks for a client certificate and an API key, which the development server cannot, and passes
 * calls on to it. One certificate, for localhost, is every party's.
 */
export async function tlsGateway(temporal: Temporal, apiKey: string) {
  await temporal.process.run([
    "openssl",
    ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
    ...["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost", "-days", "1"],
    // The worker's TLS library takes no authority's certificate as a server's.
    ...["-addext", "basicConstraints=critical,CA:FALSE", "-keyout", "key.pem", "-out", "cert.pem"],
  ]);
  const read = (name: string) => readFileSync(join(temporal.process.folder, name), "utf8");
  const [cert, key] = [read("cert.pem"), read("key.pem")];
  /** The paths of calls without the key. */
  const refused: unknown[] = [];
  const upstream = connect(`http://${temporal.address}`);
  const server = createSecureServer({ cert, key, ca: cert, requestCert: true });
  server.on("stream", (stream, headers) => {
    stream.on("error", () => {});
    if (headers.authorization !== `Bearer ${apiKey}`) {
      refused.push(headers[":path"]);
      return stream.respond({ ":status": 401 }, { endStream: true });
    }
    const call = upstream.request({ ...headers, ":scheme": "http" });
    let trailers = {};
    call.on("error", () => stream.close());
    call.on("trailers", (given) => {
      trailers = given;
    });
    call.on("response", (response) => {
      if (stream.destroyed || stream.closed) return;
      if ("grpc-status" in response) return stream.respond(response, { endStream: true });
      stream.respond(response, { waitForTrailers: true });
      call.pipe(stream.on("wantTrailers", () => stream.sendTrailers(trailers)));
    });
    stream.on("close", () => call.close()).pipe(call);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    upstream.destroy();
  });
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, cert, key, refused };
}
