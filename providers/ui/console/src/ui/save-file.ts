/** A browser may begin to read the address well after the click. */
const KEEP_MS = 60_000;

/** Hands bytes to the browser as a download. Their type keeps it from showing or running them. */
export function saveFile(name: string, parts: BlobPart[]): void {
  const href = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MS);
}
