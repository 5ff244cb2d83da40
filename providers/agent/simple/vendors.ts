import type { LanguageModelV3 } from "@ai-sdk/provider";
import type { JsonObject } from "gestaltd/sdk";
import type { Api, Endpoint } from "./endpoints.js";

/** What differs between wire formats. */
export interface Vendor {
  /** Loads the vendor's package, which costs too much to do at start-up. */
  open(endpoint: Endpoint, modelId: string): Promise<LanguageModelV3>;
  /** The key of the AI SDK's `providerOptions` that the package reads. */
  readonly optionsKey: string;
  readonly defaultOptions: JsonObject;
  /** The model can still call tools while its reply is held to a schema. */
  readonly formatsWithTools: boolean;
  readonly strictTools?: boolean;
}

/** Given no key, the packages would look for one in the environment. */
const NO_KEY = "none";

/** A redirect would take the key and the prompt to a server that nobody configured. */
const fetchWithoutRedirects: typeof fetch = (input, init) =>
  fetch(input, { ...init, redirect: "manual" });

function connection({ baseUrl, apiKey }: Endpoint) {
  return { baseURL: baseUrl, apiKey: apiKey ?? NO_KEY, fetch: fetchWithoutRedirects };
}

/** The package sends Gemini's thought signatures back only under this name; nothing else uses it. */
const COMPATIBLE_NAME = "google";

export const VENDORS: Readonly<Record<Api, Vendor>> = {
  openai: {
    async open(endpoint, modelId) {
      const { createOpenAICompatible } = await import("@ai-sdk/openai-compatible");
      return createOpenAICompatible({
        ...connection(endpoint),
        apiKey: endpoint.apiKey,
        name: COMPATIBLE_NAME,
        includeUsage: true,
        supportsStructuredOutputs: true,
      }).chatModel(modelId);
    },
    optionsKey: COMPATIBLE_NAME,
    defaultOptions: { strictJsonSchema: false },
    // Local servers enforce a format with a grammar, which leaves no way to spell a tool call.
    formatsWithTools: false,
  },
  "openai-responses": {
    async open(endpoint, modelId) {
      const { createOpenAI } = await import("@ai-sdk/openai");
      return createOpenAI(connection(endpoint)).responses(modelId);
    },
    optionsKey: "openai",
    // A turn may resume days later, so it must not depend on items that the vendor keeps. Strict
    // mode takes only a subset of JSON Schema, with no optional properties.
    defaultOptions: { store: false, strictJsonSchema: false },
    formatsWithTools: true,
    strictTools: false,
  },
  anthropic: {
    async open(endpoint, modelId) {
      const { createAnthropic } = await import("@ai-sdk/anthropic");
      return createAnthropic(connection(endpoint)).messages(modelId);
    },
    optionsKey: "anthropic",
    // The other mode forces a tool call on every step, and rules out parallel calls.
    defaultOptions: { structuredOutputMode: "outputFormat" },
    formatsWithTools: true,
  },
};
