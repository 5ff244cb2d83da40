import { existsSync } from "node:fs";
import { machine } from "node:os";

/** The platform of an archive that runs anywhere. */
export const GENERIC = "generic";

/** Releases spell platforms as Go does. */
const GO_NAMES: Readonly<Record<string, string>> = { x64: "amd64", ia32: "386", win32: "windows" };

interface Build {
  readonly os: string;
  readonly arch: string;
  readonly libc?: string;
}

/** Such as `linux/amd64`. */
export function thisPlatform(): string {
  return [process.platform, process.arch].map((name) => GO_NAMES[name] ?? name).join("/");
}

/** The platform of each build. It names the C library only where builds differ in nothing else. */
export function platformsOf(builds: readonly Build[]): string[] {
  return builds.map(({ os, arch, libc }) => {
    const shared = builds.filter((other) => other.os === os && other.arch === arch).length > 1;
    return shared && libc ? `${os}/${arch}/${libc}` : `${os}/${arch}`;
  });
}

/** The most specific of the platforms that this computer can run. */
export function choosePlatform(offered: readonly string[]): string | undefined {
  const libc = existsSync(`/lib/ld-musl-${machine()}.so.1`) ? "musl" : "glibc";
  const platform = thisPlatform();
  return [`${platform}/${libc}`, platform, GENERIC].find((name) => offered.includes(name));
}
