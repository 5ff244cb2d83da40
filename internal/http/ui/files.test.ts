import { expect, test } from "vitest";
import { isHashed } from "./files.js";

test.each(["index-B3xKq_9a.js", "main.4f2a9c1e.chunk.js", "chunk-5XK2QWLM.js", "9a1f0c2e77b4.css"])(
  "%s has a digest",
  (name) => expect(isHashed(`/assets/${name}`)).toBe(true),
);

test.each([
  ...["app.js", "logo-inverted.svg", "OpenSans-SemiBold.woff2", "report-20240101.pdf"],
  ...["icon-1024x768.png", "jquery-3.7.1.min.js", "my-dark-app.css"],
])("%s has none", (name) => expect(isHashed(`/assets/${name}`)).toBe(false));
