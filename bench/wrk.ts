import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

/** Loads `url` over 32 connections. Any failed request fails the benchmark. */
export function requestsPerSecond(url: string, seconds: number, token?: string): Promise<number> {
  return wrk(url, seconds, token ? { Authorization: `Bearer ${token}` } : {});
}

export interface Post {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
  /** A reply without this text has failed, whatever its status. */
  readonly expected: string;
}

/** The same with a POST. */
export async function postsPerSecond(url: string, seconds: number, post: Post): Promise<number> {
  const script = `
    wrk.method = "POST"
    wrk.body = [==[${post.body}]==]
    function response(status, headers, body)
      if not told and not body:find([==[${post.expected}]==], 1, true) then
        told = true
        print("Wrong reply: " .. body)
      end
    end`;
  const folder = await mkdtemp(join(tmpdir(), "gestalt-wrk-"));
  try {
    await writeFile(join(folder, "post.lua"), script);
    // A cold server may take longer than wrk's 2 s over its first replies. They count only in the rate.
    const flags = ["--timeout", "10s", "--script", join(folder, "post.lua")];
    return await wrk(url, seconds, post.headers, ...flags);
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function wrk(url: string, seconds: number, headers: Post["headers"], ...flags: string[]) {
  const sent = Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
  const args = ["-t1", "-c32", `-d${seconds}s`, ...sent, ...flags, url];
  const { stdout } = await promisify(execFile)("wrk", args, {
    env: { PATH: process.env.PATH },
  }).catch((error) => {
    throw error.code === "ENOENT" ? new Error('this benchmark needs "wrk" on the PATH') : error;
  });
  const [, rate] = /Requests\/sec:\s+([\d.]+)/.exec(stdout) ?? [];
  if (!rate || /Non-2xx|Socket errors|Wrong reply/.test(stdout))
    throw new Error(`requests failed:\n${stdout}`);
  return Number(rate);
}
