import type { WorkflowTarget } from "../../sdk/client/schemas/workflows.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../sdk/json.js";
import type { Catalogs } from "../access/index.js";
import type { Agents } from "../agents/index.js";
import { scopeOf } from "../agents/tools/scope.js";
import { checkTurnRequest } from "../agents/turn-request.js";
import type { PluginSpec } from "../artifacts/index.js";
import type { SchemaChecker } from "../broker/index.js";
import { type Caller, CONFIG_SUBJECT, checkPermitted } from "../identity/caller.js";
import { type CatalogOperation, checkNamed } from "../plugins/index.js";
import { checkSize, invalid } from "./context.js";
import { checkReferences } from "./execution/input.js";

type PluginTarget = NonNullable<WorkflowTarget["plugin"]>;
type AgentTarget = NonNullable<WorkflowTarget["agent"]>;

export interface TargetsParts {
  readonly catalogs: Catalogs;
  readonly schemas: SchemaChecker;
  readonly agents: Pick<Agents, "providers">;
  readonly specs: ReadonlyMap<string, PluginSpec>;
}

/** Refuses now, with the field named, what each run would be refused. Each run is checked again. */
export class Targets {
  readonly #parts: TargetsParts;

  constructor(parts: TargetsParts) {
    this.#parts = parts;
  }

  async check(caller: Caller, target: WorkflowTarget): Promise<void> {
    const { plugin, agent } = target;
    checkSize('field "target"', target);
    if (plugin && !agent) return this.#checkPlugin(caller, plugin);
    if (agent && !plugin) return this.#checkAgent(caller, agent);
    throw invalid("target", "needs exactly one of plugin and agent");
  }

  async #checkPlugin(caller: Caller, target: PluginTarget): Promise<void> {
    const { name, operation: id, connection, instance, input = {} } = target;
    checkPermitted(caller, { plugin: name, operation: id });
    let view = await this.#viewOf(caller, "target.plugin.name", name);
    if (!view.catalog?.has(id)) view = await view.discovered({ connection, instance });
    const operation = checkNamed("target.plugin.operation", () => view.operation(id));
    view.admit(operation);
    this.#checkConnection(caller, target, operation);
    checkReferences(input, "target.plugin.input");
    under("target.plugin.input", () => this.#checkInput(operation.inputSchema, input));
  }

  async #checkAgent(caller: Caller, target: AgentTarget): Promise<void> {
    const { agents, schemas } = this.#parts;
    const { prompt = "", messages = [], responseSchema, toolRefs } = target;
    if (prompt.trim() === "" && messages.length === 0)
      throw invalid("target.agent.prompt", "is required, unless there are messages");
    const { refs } = under("target.agent", () => {
      checkNamed("provider", () => agents.providers.choose(target.provider));
      checkTurnRequest({ messages, responseSchema }, schemas);
      return scopeOf(caller, { messages, toolRefs });
    });
    for (const [at, ref] of refs.entries()) {
      const field = `target.agent.toolRefs[${at}]`;
      const { plugin, operation, connection, instance } = ref;
      checkPermitted(caller, ref);
      const declared = await this.#viewOf(caller, `${field}.plugin`, plugin);
      const view = await declared.discovered({ connection, instance });
      if (operation === undefined) view.operations();
      else view.admit(checkNamed(`${field}.operation`, () => view.operation(operation)));
    }
  }

  async #viewOf(caller: Caller, field: string, plugin: string) {
    try {
      return await this.#parts.catalogs.viewOfPlugin(caller, plugin);
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
      throw new GestaltError("invalid_argument", `field "${field}": ${messageOf(error)}`);
    }
  }

  /** A user may connect later, so their credential is not looked for. */
  #checkConnection(caller: Caller, target: PluginTarget, operation: CatalogOperation): void {
    const field = "target.plugin.connection";
    const spec = this.#parts.specs.get(target.name);
    if (target.connection && !spec?.connections.has(target.connection)) {
      const names = [...(spec?.connections.keys() ?? [])].join(", ");
      throw invalid(field, `names no connection of the plugin${names && `; choose from ${names}`}`);
    }
    if (caller.subject.id !== CONFIG_SUBJECT.id || operation.connectionSelector) return;
    const used = target.connection ?? operation.connection ?? spec?.defaultConnection ?? "";
    if (spec?.connections.get(used)?.mode !== "user") return;
    throw invalid(
      field,
      `is "${used}", where each user has a credential and the config has none; it needs "mode: platform"`,
    );
  }

  /** What a reference stands for is known only in a run, so with one, only the names are checked. */
  #checkInput(schema: JsonObject, input: JsonObject): void {
    const { schemas } = this.#parts;
    if (!hasReference(input)) schemas.check(schema, input, "json");
    else if (!isReference(input)) schemas.check(namesOf(schema), input, "json");
  }
}

const isReference = (value: JsonObject) => Object.hasOwn(value, "$workflow");

function hasReference(value: JsonValue | undefined): boolean {
  if (Array.isArray(value)) return value.some(hasReference);
  return isJsonObject(value) && (isReference(value) || Object.values(value).some(hasReference));
}

function namesOf({ properties, required, additionalProperties, patternProperties }: JsonObject) {
  const names = Object.keys(isJsonObject(properties) ? properties : {});
  return {
    properties: Object.fromEntries(names.map((name) => [name, true])),
    required: required ?? [],
    additionalProperties: additionalProperties !== false || patternProperties !== undefined,
  };
}

/** Makes the errors of a check that knows only a part of the request name their field in the whole. */
function under<T>(path: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (!hasCode(error, "invalid_argument")) throw error;
    const message = messageOf(error).replace(/^(unknown )?field "|^the input/, (start) =>
      start === "the input" ? `field "${path}"` : `${start}${path}.`,
    );
    throw new GestaltError("invalid_argument", message);
  }
}
