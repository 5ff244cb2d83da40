import { invalid } from "./errors.js";

const MAX_REFERENCE_LENGTH = 400;

/** dockerode puts a name in a URL's path unescaped, so nothing but a reference may pass. */
const WORD = "[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*";
const REFERENCE = new RegExp(
  `^(?:${WORD}:\\d+/)?${WORD}(?:/${WORD})*(?<tag>:\\w[\\w.-]{0,127})?(?<digest>@sha256:[0-9a-f]{64})?$`,
);

/** Asked for a name without a tag, an engine pulls every tag. */
export function withTag(reference: string): string {
  const parts = reference.length <= MAX_REFERENCE_LENGTH && REFERENCE.exec(reference)?.groups;
  if (parts) return parts.tag || parts.digest ? reference : `${reference}:latest`;
  const shown = JSON.stringify(reference.slice(0, 100));
  throw invalid(`${shown} is not the name of an image, such as docker.io/library/python:3.13`);
}
