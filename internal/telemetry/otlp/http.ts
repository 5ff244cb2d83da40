import * as http from "node:http";
import * as https from "node:https";
import type { CollectorConfig } from "../../config/types.js";
import { exchange, httpError, readBody, type Transport, USER_AGENT } from "./transport.js";

/** It follows no redirect, which would take the headers to a server that nobody configured. */
export function overHttp(config: CollectorConfig): Transport {
  const client = config.url.startsWith("https:") ? https : http;
  const agent = new client.Agent({ keepAlive: true });
  const headers = {
    "user-agent": USER_AGENT,
    ...config.headers,
    "content-type": "application/x-protobuf",
  };
  return {
    async send(signal, request) {
      const { response, body } = await exchange(async (timeout) => {
        const options = { method: "POST", agent, headers, signal: timeout };
        const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
          const sending = client.request(`${config.url}/v1/${signal}`, options, resolve);
          sending.on("error", reject).end(request);
        });
        return { response, body: await readBody(response) };
      });
      const { statusCode = 0 } = response;
      if (statusCode >= 200 && statusCode < 300) return body;
      throw httpError(statusCode, response.headers["retry-after"]);
    },
    close: () => agent.destroy(),
  };
}
