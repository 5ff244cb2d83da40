import { hash } from "node:crypto";
import { v7 as timeOrderedId } from "uuid";

const PREFIXES = { sandbox: "sbx", snapshot: "snp" } as const;
const FORM = /^(sbx|snp)_([\da-f]{8})[\da-f]{24}$/;

export type IdKind = keyof typeof PREFIXES;

/** `mark` is the database's. The ids of one database sort by time. */
export const newId = (kind: IdKind, mark: string) =>
  `${PREFIXES[kind]}_${mark}${timeOrderedId().replaceAll("-", "").slice(0, 24)}`;

/** Undefined for what is not such an id, as that of a hosted provider's sandbox is not. */
export function markOf(kind: IdKind, id: string): string | undefined {
  const [, prefix, mark] = FORM.exec(id) ?? [];
  return prefix === PREFIXES[kind] ? mark : undefined;
}

/** Logs and audit records hide what begins with this. */
export const REF_PREFIX = "gst_sbx_";

/** The id of the record that stands for a ref or a port's token, which are not stored. */
export const grantIdOf = (kind: "ref" | "port", secret: string) =>
  `${kind}_${hash("sha256", secret, "hex").slice(0, 32)}`;
