import type { Duplex } from "node:stream";
import { GestaltError } from "gestaltd/sdk";

/** Carries TCP connections in and out of a container that has no network, over an exec's streams. */
export interface Bridge {
  readonly isAlive: boolean;
  readonly ended: Promise<void>;
  connect(port: number): Promise<Duplex>;
  close(): void;
}

/** Undefined for a sandbox without egress. */
export type OpenEgress = (() => Duplex) | undefined;

export const nothingListens = (port: number) =>
  new GestaltError("unavailable", `nothing listens on port ${port} of the sandbox`);

export const tooManyConnections = (limit: number) =>
  new GestaltError("resource_exhausted", `the sandbox has ${limit} connections open already`);
