import http from "node:http";
import https from "node:https";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { GestaltError } from "../errors.js";

const CONNECT_TIMEOUT_MS = 30_000;

/** Undefined where the connection is to be made directly. */
type Tunneler = (isSecure: boolean, host: string, port: number) => Promise<Socket> | undefined;

/**
 * Sends this process's `fetch`, and the requests of its `node:http` and `node:https` agents, through
 * HTTP_PROXY and HTTPS_PROXY, which Node 20 ignores. Only NO_PROXY exempts a host, even a loopback one.
 */
export async function honourProxyVariables(env = process.env): Promise<void> {
  const plain = proxyOf(env.http_proxy || env.HTTP_PROXY);
  const secure = proxyOf(env.https_proxy || env.HTTPS_PROXY) ?? plain;
  if (!secure) return;
  const exempt = (env.no_proxy ?? env.NO_PROXY ?? "").toLowerCase().split(/[\s,]+/);
  const tunneler: Tunneler = (isSecure, written, port) => {
    const host = unbracketed(written.toLowerCase());
    const proxy = isSecure ? secure : plain;
    // A library that reads the variables itself connects to the proxy.
    const isProxy = [plain, secure].some((one) => one?.host === host && one.port === port);
    if (!proxy || isProxy || exempt.some((entry) => covers(entry, host, port))) return undefined;
    return openTunnel(proxy, `${isIP(host) === 6 ? `[${host}]` : host}:${port}`);
  };
  divertAgents(http.Agent.prototype, false, tunneler);
  divertAgents(https.Agent.prototype, true, tunneler);
  await divertFetch(tunneler);
}

interface ProxyServer {
  readonly isSecure: boolean;
  readonly host: string;
  readonly port: number;
  readonly headers: Readonly<Record<string, string>>;
}

const unbracketed = (host: string) => host.replace(/^\[|\]$/g, "");

/** Undefined for a proxy that does not speak HTTP, which is left to the libraries that know it. */
function proxyOf(variable: string | undefined): ProxyServer | undefined {
  if (!variable) return undefined;
  const text = variable.includes("://") ? variable : `http://${variable}`;
  if (!URL.canParse(text))
    throw new GestaltError("invalid_argument", "HTTP_PROXY or HTTPS_PROXY is not a URL");
  const { protocol, hostname, port, username, password } = new URL(text);
  const isSecure = protocol === "https:";
  if (!isSecure && protocol !== "http:") return undefined;
  const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64");
  return {
    ...{ isSecure, host: unbracketed(hostname), port: Number(port) || (isSecure ? 443 : 80) },
    headers: username ? { "proxy-authorization": `Basic ${login}` } : {},
  };
}

/** An entry of NO_PROXY is `*`, or a host with all that is under it, with or without a port. */
function covers(entry: string, host: string, port: number): boolean {
  const name = unbracketed(entry.replace(new RegExp(`:${port}$`), "")).replace(/^\*?\./, "");
  return name === "*" || entry === host || name === host || (!!name && host.endsWith(`.${name}`));
}

function openTunnel(proxy: ProxyServer, authority: string): Promise<Socket> {
  const { host, port } = proxy;
  return new Promise((resolve, reject) => {
    const request = http.request({
      ...{ method: "CONNECT", path: authority, headers: { ...proxy.headers, host: authority } },
      createConnection: () =>
        proxy.isSecure
          ? connectTls({ host, port, ...(!isIP(host) && { servername: host }) })
          : connect({ host, port, noDelay: true }),
    });
    const late = () =>
      request.destroy(new Error(`the proxy did not connect to ${authority} in time`));
    const timer = setTimeout(late, CONNECT_TIMEOUT_MS);
    request.on("error", reject).once("close", () => clearTimeout(timer));
    request.end().once("connect", (reply, socket, rest) => {
      if (reply.statusCode !== 200) {
        socket.destroy();
        return reject(refusalOf(reply, authority));
      }
      socket.unshift(rest);
      resolve(socket);
    });
  });
}

/** The daemon's proxy says why in a Proxy-Status header (RFC 9209). */
function refusalOf({ statusCode, headers }: http.IncomingMessage, authority: string): Error {
  const [, details] = /details="((?:[^"\\]|\\.)*)"/.exec(String(headers["proxy-status"])) ?? [];
  const message =
    details?.replace(/\\(.)/g, "$1") ?? `the proxy answered ${statusCode} for ${authority}`;
  return statusCode === 403 ? new GestaltError("permission_denied", message) : new Error(message);
}

/** On the prototype, since most libraries make agents of their own. */
function divertAgents(agent: http.Agent, isSecure: boolean, tunneler: Tunneler): void {
  const direct = agent.createConnection;
  agent.createConnection = function (options, done) {
    const { socketPath, host, port } = options;
    const isDirect = socketPath || !done || "socket" in options;
    const tunnel = isDirect ? undefined : tunneler(isSecure, host ?? "localhost", Number(port));
    if (!tunnel || !done) return direct.call(this, options, done);
    const secured = (socket: Socket) => direct.call(this, Object.assign({ socket }, options));
    tunnel
      .then((socket) => (isSecure && secured(socket)) || socket)
      .then(
        (socket) => done(null, socket),
        (error) => Reflect.apply(done, undefined, [error]),
      );
    return undefined;
  };
}

async function divertFetch(tunneler: Tunneler): Promise<void> {
  const { Agent, buildConnector, setGlobalDispatcher } = await import("undici");
  const direct = buildConnector({});
  const connect: typeof direct = (options, done) => {
    const isSecure = options.protocol === "https:";
    const port = Number(options.port) || (isSecure ? 443 : 80);
    const tunnel = tunneler(isSecure, options.hostname, port);
    if (!tunnel) return direct(options, done);
    tunnel
      .then((httpSocket) =>
        isSecure ? direct({ ...options, httpSocket }, done) : done(null, httpSocket),
      )
      .catch((error) => done(error, null));
  };
  setGlobalDispatcher(new Agent({ connect }));
  // A refusal names the host and the remedy, and "fetch failed" would bury it.
  const { fetch } = globalThis;
  globalThis.fetch = (...args) =>
    fetch(...args).catch((error) => {
      throw error instanceof TypeError && error.cause instanceof GestaltError ? error.cause : error;
    });
}
