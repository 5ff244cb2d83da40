const MIB = 1024 * 1024;
const GIB = 1024 * MIB;

export interface Config {
  readonly memoryBytes: number;
  readonly maxProcesses: number;
  readonly diskBytes: number;
  readonly tmpBytes: number;
  readonly readOnlyPaths: readonly string[];
  readonly hiddenPaths: readonly string[];
  readonly uid: number;
  readonly bwrapPath?: string;
}

export const DEFAULTS: Config = {
  memoryBytes: 2 * GIB,
  maxProcesses: 512,
  diskBytes: 10 * GIB,
  tmpBytes: 512 * MIB,
  readOnlyPaths: [],
  hiddenPaths: [],
  // Debian and systemd both leave it unassigned.
  uid: 65530,
};

export const sizeText = (bytes: number): string =>
  bytes % GIB === 0 ? `${bytes / GIB} GiB` : `${Math.round(bytes / MIB)} MiB`;
