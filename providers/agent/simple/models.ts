import type { LanguageModelV3 } from "@ai-sdk/provider";
import { GestaltError } from "gestaltd/sdk";
import { LRUCache } from "lru-cache";
import type { Settings } from "./config.js";
import { type Endpoint, endpointsOf } from "./endpoints.js";
import { scriptedModel } from "./scripted/model.js";
import { VENDORS } from "./vendors.js";

export interface Model {
  /** Such as `openai/gpt-4.1-mini`, with any alias resolved. */
  readonly name: string;
  readonly language: LanguageModelV3;
  /** The scripted model has none. */
  readonly endpoint?: Endpoint;
  /** The setting that chose the model, unless the caller spelled it out. */
  readonly setting?: string;
}

const SCRIPTED = "scripted";

/** Turns the names of models into models. */
export class Models {
  readonly #settings: Settings;
  readonly #endpoints: ReadonlyMap<string, Endpoint>;
  readonly #aliases: ReadonlyMap<string, string>;
  /** A model builds its parsers when it is made. Callers choose the names, hence the bound. */
  readonly #opened = new LRUCache<string, Promise<LanguageModelV3>>({ max: 64 });

  /** Throws when the settings name a model that has no endpoint. */
  constructor(settings: Settings) {
    this.#settings = settings;
    this.#endpoints = endpointsOf(settings);
    this.#aliases = new Map(Object.entries(settings.aliases ?? {}));
    for (const name of [...this.#aliases.keys(), settings.defaultModel]) this.#resolve(name);
  }

  async open(requested: string): Promise<Model> {
    const { name, setting, endpoint } = this.#resolve(requested);
    if (!endpoint) return { name, language: scriptedModel() };
    if (endpoint.needsKey && !endpoint.apiKey) {
      throw new GestaltError(
        "not_configured",
        `${name} needs an API key; set ${endpoint.keySetting}`,
      );
    }
    const modelId = name.slice(endpoint.prefix.length + 1);
    const language = this.#opened.get(name) ?? VENDORS[endpoint.api].open(endpoint, modelId);
    this.#opened.set(name, language);
    return { name, setting, endpoint, language: await language };
  }

  #resolve(requested: string): Omit<Model, "language"> {
    const name = this.#aliases.get(requested) ?? requested;
    if (name === SCRIPTED) return { name };
    const setting = this.#settingOf(requested);
    const prefix = /^([^/]+)\/./.exec(name)?.[1];
    const endpoint = prefix && this.#endpoints.get(prefix);
    if (endpoint) return { name, setting, endpoint };

    const { path } = this.#settings;
    const choices = [
      ...[...this.#endpoints.keys()].map((known) => `${known}/<model>`),
      ...(this.#aliases.has(requested) ? [] : this.#aliases.keys()),
      SCRIPTED,
    ];
    const addition = prefix ? `${path}.endpoints.${prefix}` : `it to ${path}.aliases`;
    throw new GestaltError(
      "invalid_argument",
      `unknown model "${name}"${setting ? ` in ${setting}` : ""}; ` +
        `use one of ${choices.join(", ")}, or add ${addition}`,
    );
  }

  #settingOf(requested: string): string | undefined {
    const { path, defaultModel } = this.#settings;
    if (this.#aliases.has(requested)) return `${path}.aliases.${requested}`;
    return requested === defaultModel ? `${path}.defaultModel` : undefined;
  }
}
