import { extname } from "node:path";

const text = (type: string) => `${type}; charset=utf-8`;

export const HTML = text("text/html");

const COMPRESSIBLE: Record<string, string> = {
  ".html": HTML,
  ".htm": HTML,
  ".js": text("text/javascript"),
  ".mjs": text("text/javascript"),
  ".css": text("text/css"),
  ".txt": text("text/plain"),
  ".md": text("text/plain"),
  ".csv": text("text/csv"),
  ".json": text("application/json"),
  ".map": text("application/json"),
  ".webmanifest": text("application/manifest+json"),
  ".xml": "application/xml",
  ".svg": "image/svg+xml",
  ".ico": "image/x-icon",
  ".wasm": "application/wasm",
  ".ttf": "font/ttf",
  ".otf": "font/otf",
};

const COMPRESSED: Record<string, string> = {
  ".png": "image/png",
  ".jpg": "image/jpeg",
  ".jpeg": "image/jpeg",
  ".gif": "image/gif",
  ".webp": "image/webp",
  ".avif": "image/avif",
  ".woff": "font/woff",
  ".woff2": "font/woff2",
  ".pdf": "application/pdf",
  ".mp3": "audio/mpeg",
  ".mp4": "video/mp4",
  ".webm": "video/webm",
};

export function mediaTypeOf(name: string): { type: string; compressible: boolean } {
  const extension = extname(name).toLowerCase();
  const type = COMPRESSIBLE[extension];
  return {
    type: type ?? COMPRESSED[extension] ?? "application/octet-stream",
    compressible: type !== undefined,
  };
}
