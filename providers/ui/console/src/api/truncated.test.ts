import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
import { createClient } from "gestaltd/client";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { expect, test } from "vitest";
import { useTruncated } from "./truncated.js";

test.each([
  [new Headers({ "x-truncated": "true" }), "cut"],
  [new Headers(), "whole"],
])("a page learns whether a folder's listing was cut (%#)", async (headers, expected) => {
  const fetch = async () => new Response("[]", { headers });
  const { files } = createClient({ url: "http://127.0.0.1", fetch }).sandboxes;
  const client = new QueryClient();
  const queryKey = ["files"];
  await client.fetchInfiniteQuery({
    queryKey,
    queryFn: () => files.list("s"),
    initialPageParam: "",
  });
  const Probe = () => (useTruncated(queryKey) ? "cut" : "whole");
  const page = createElement(QueryClientProvider, { client }, createElement(Probe));
  expect(renderToString(page)).toBe(expected);
});
