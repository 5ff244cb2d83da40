import { execFile } from "node:child_process";
import { promisify } from "node:util";

/** Loads `url` over 32 connections. Any failed request fails the benchmark. */
export async function requestsPerSecond(
  url: string,
  seconds: number,
  token?: string,
): Promise<number> {
  const headers = token ? ["-H", `Authorization: Bearer ${token}`] : [];
  const args = ["-t1", "-c32", `-d${seconds}s`, ...headers, url];
  const { stdout } = await promisify(execFile)("wrk", args, {
    env: { PATH: process.env.PATH },
  }).catch((error) => {
    throw error.code === "ENOENT" ? new Error('this benchmark needs "wrk" on the PATH') : error;
  });
  const [, rate] = /Requests\/sec:\s+([\d.]+)/.exec(stdout) ?? [];
  if (!rate || /Non-2xx|Socket errors/.test(stdout)) throw new Error(`requests failed:\n${stdout}`);
  return Number(rate);
}
