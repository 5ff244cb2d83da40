import { GestaltError, messageOf } from "../../sdk/errors.js";
import type { Choice, CredentialSource } from "../connections/credential.js";
import type { Log } from "../telemetry/index.js";
import { Discoveries } from "./discoveries.js";
import type { ExecutableSurface } from "./executable/plugin.js";
import type {
  Asker,
  Catalog,
  CatalogOperation,
  Discovered,
  Execution,
  Plugin,
  PluginInfo,
} from "./plugin.js";
import type { Surface } from "./surface.js";

export interface PluginParts {
  readonly name: string;
  readonly mcp: boolean;
  /** What the entry and the manifest say, which comes before what the program does. */
  readonly info: PluginInfo;
  readonly program: ExecutableSurface | undefined;
  readonly surfaces: readonly Surface[];
  readonly credentials: CredentialSource;
  readonly log: Log;
}

/** A catalog made of others, and those that can be made by adding one more. */
interface Union {
  readonly catalog: Catalog;
  readonly next: WeakMap<Catalog, Union>;
}

/** A plugin made of its program, if it has one, and its surfaces. */
export class CompositePlugin implements Plugin {
  readonly name: string;
  readonly mcp: boolean;
  readonly #parts: PluginParts;
  readonly #surfaces: readonly Surface[];
  readonly #discoveries: Discoveries;
  readonly #owners = new WeakMap<CatalogOperation, Surface>();
  readonly #empty: Union = { catalog: new Map(), next: new WeakMap() };

  constructor(parts: PluginParts) {
    const { name, mcp, program, surfaces, credentials } = parts;
    this.name = name;
    this.mcp = mcp;
    this.#parts = parts;
    this.#surfaces = program ? [program, ...surfaces] : surfaces;
    this.#discoveries = new Discoveries(name, credentials, (error) =>
      parts.log.warn(
        { provider: name, kind: "plugin" },
        `plugin "${name}" cannot list its operations: ${messageOf(error)}`,
      ),
    );
  }

  get hooks() {
    return this.#parts.program?.hooks;
  }

  info(): PluginInfo {
    const { info, program } = this.#parts;
    const own = program?.info();
    return {
      displayName: info.displayName || own?.displayName,
      description: info.description || own?.description,
      iconSvg: info.iconSvg || own?.iconSvg,
    };
  }

  trouble(): string | undefined {
    return this.#parts.program?.trouble();
  }

  catalog(): Catalog | undefined {
    return this.#declared()?.catalog;
  }

  discovers(): boolean {
    return this.#surfaces.some((surface) => surface.discovery?.());
  }

  discover(asker: Asker, choice: Choice, patienceMs?: number): Promise<Discovered> | undefined {
    const declared = this.#declared();
    if (!declared || !this.discovers()) return undefined;
    const asked = this.#surfaces.flatMap((surface) => {
      const discovery = surface.discovery?.();
      if (!discovery) return [];
      const found = this.#discoveries.ask(surface, discovery, asker, choice, patienceMs);
      return found.then((catalog) => ({ surface, catalog }));
    });
    return Promise.allSettled(asked).then((answers) => {
      let union = declared;
      for (const answer of answers) {
        if (answer.status === "fulfilled")
          union = this.#with(union, answer.value.surface, answer.value.catalog);
      }
      const failure = answers.find((answer) => answer.status === "rejected")?.reason;
      return { catalog: union.catalog, failure };
    });
  }

  execute(execution: Execution) {
    const surface = this.#owners.get(execution.operation);
    if (surface) return surface.execute(execution);
    throw new GestaltError("internal", `${execution.operation.id} is of no surface`);
  }

  async close(): Promise<void> {
    await Promise.all(this.#surfaces.map((surface) => surface.close?.()));
  }

  #declared(): Union | undefined {
    let union = this.#empty;
    for (const surface of this.#surfaces) {
      const catalog = surface.catalog();
      if (!catalog) return undefined;
      union = this.#with(union, surface, catalog);
    }
    return union;
  }

  /** The same parts always give the same object, so that what is derived from it can be kept. */
  #with(union: Union, surface: Surface, added: Catalog): Union {
    if (added.size === 0) return union;
    let next = union.next.get(added);
    if (!next) {
      const catalog = new Map(union.catalog);
      for (const [id, operation] of added) {
        this.#owners.set(operation, surface);
        if (!catalog.has(id)) catalog.set(id, operation);
      }
      next = { catalog, next: new WeakMap() };
      union.next.set(added, next);
    }
    return next;
  }
}
