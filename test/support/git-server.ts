import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";

type Files = Readonly<Record<string, string | Uint8Array>>;

const PRE_RECEIVE = `#!/bin/sh
[ -z "$REFUSAL" ] || { printf '%s\\n' "$REFUSAL" >&2; exit 1; }
`;

/**
 * Git's smart HTTP on loopback, through `git http-backend`. A daemon reaches it with
 * `server.tasks.allowedHosts: [127.0.0.1]`. A suite that uses it needs `GIT`.
 *
 * @example
 * const server = await new GitServer().start();
 * const repository = server.create("acme/app", { "README.md": "Hello\n" });
 * // After a task has pushed:
 * server.git("acme/app", "show", `${branch}:README.md`);
 */
export class GitServer {
  url = "";
  /** If set, every request needs it as the password of basic authentication. */
  token: string | undefined;
  /** If set, every push is refused with these words. */
  refusal: string | undefined;
  requests: { readonly url: string; readonly authorization: string | undefined }[] = [];
  /** Holds the repositories, from `start` until `stop`. */
  root = "";

  readonly #server = createServer((request, response) => {
    this.#answer(request, response).catch(() => response.destroy());
  });

  async start(): Promise<this> {
    this.root = realpathSync(mkdtempSync(join(tmpdir(), "gestalt-git-")));
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    const address = this.#server.address();
    if (typeof address !== "object" || address === null) throw new Error("the server has no port");
    this.url = `http://127.0.0.1:${address.port}`;
    return this;
  }

  async stop(): Promise<void> {
    this.#server.closeAllConnections();
    await new Promise((resolve) => this.#server.close(resolve));
    rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }

  /** Makes a repository with `files` on `main`, or an empty one without, and gives its URL. */
  create(name: string, files?: Files): string {
    const folder = this.folderOf(name);
    mkdirSync(join(folder, "hooks"), { recursive: true });
    writeFileSync(join(folder, "hooks", "pre-receive"), PRE_RECEIVE, { mode: 0o755 });
    this.git(name, "init", "--quiet", "--bare", "--template=", "--initial-branch=main");
    if (files) this.commit(name, files);
    return `${this.url}/${name}.git`;
  }

  /** Adds a commit to a branch, which starts from nothing if it is new, and gives the commit's id. */
  commit(name: string, files: Files, branch = "main"): string {
    const ref = `refs/heads/${branch}`;
    const parent = this.git(name, "for-each-ref", "--format=from %(objectname)", ref);
    const parts = [
      `commit ${ref}\ncommitter Test <test@example.com> 1700000000 +0000\ndata 10\nAdd files\n${parent}`,
      ...Object.entries(files).flatMap(([path, content]) => [
        `M 100644 inline ${path}\ndata ${Buffer.byteLength(content)}\n`,
        content,
        "\n",
      ]),
    ];
    const input = Buffer.concat(parts.map((part) => Buffer.from(part)));
    execFileSync("git", ["fast-import", "--quiet"], { ...this.#optionsIn(name), input });
    return this.git(name, "rev-parse", ref).trim();
  }

  /** Runs git in a repository, and gives what it printed. */
  git(name: string, ...args: string[]): string {
    return execFileSync("git", args, { ...this.#optionsIn(name), encoding: "utf8", stdio: "pipe" });
  }

  folderOf(name: string): string {
    return join(this.root, `${name}.git`);
  }

  get #env() {
    return { PATH: process.env.PATH, HOME: this.root, GIT_CONFIG_NOSYSTEM: "1" };
  }

  #optionsIn(name: string) {
    return { cwd: this.folderOf(name), env: this.#env };
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { url = "", method, headers } = request;
    const { authorization } = headers;
    this.requests.push({ url, authorization });
    const body = await buffer(request);
    const login = Buffer.from(authorization?.replace(/^Basic /, "") ?? "", "base64").toString();
    if (this.token !== undefined && login.slice(login.indexOf(":") + 1) !== this.token) {
      response.writeHead(401, { "www-authenticate": 'Basic realm="git"' }).end();
      return;
    }
    const { pathname, search } = new URL(url, this.url);
    const backend = spawn("git", ["http-backend"], {
      stdio: ["pipe", "pipe", "ignore"],
      env: {
        ...this.#env,
        GIT_PROJECT_ROOT: this.root,
        GIT_HTTP_EXPORT_ALL: "1",
        // Only a named user may push.
        REMOTE_USER: "test",
        REQUEST_METHOD: method,
        PATH_INFO: pathname,
        QUERY_STRING: search.slice(1),
        CONTENT_TYPE: headers["content-type"],
        CONTENT_LENGTH: String(body.length),
        HTTP_CONTENT_ENCODING: headers["content-encoding"],
        HTTP_GIT_PROTOCOL: headers["git-protocol"]?.toString(),
        REFUSAL: this.refusal,
      },
    });
    backend.stdin.on("error", () => {}).end(body);
    const [output] = await Promise.all([buffer(backend.stdout), once(backend, "close")]);
    const end = output.indexOf("\r\n\r\n");
    const lines = output.subarray(0, end).toString().split("\r\n");
    const { Status = "200", ...fields } = Object.fromEntries(lines.map((line) => line.split(": ")));
    response.writeHead(Number.parseInt(Status, 10), fields).end(output.subarray(end + 4));
  }
}
