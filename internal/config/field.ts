import { dirname, resolve } from "node:path";
import type { Position, Report } from "./problems.js";
import { childOf, fieldName, isBlank, isNull, type Node, type Path } from "./tree.js";

/** A place in a file's tree, whether or not the file sets it, and the way to report on it. */
export class Field {
  private constructor(
    /** Undefined where the field is absent, null or blank. */
    readonly node: Node | undefined,
    readonly path: Path,
    /** For an absent field, the position of its nearest parent. */
    readonly at: Position,
    readonly report: Report,
    private readonly parent: Field | undefined,
  ) {}

  static root(node: Node, report: Report): Field {
    return new Field(node, [], node.at, report, undefined);
  }

  get(...steps: Path): Field {
    return steps.reduce<Field>((parent, step) => {
      const node = childOf(parent.node, step);
      const path = [...parent.path, parent.node?.type === "list" ? Number(step) : step];
      const present = node && !isNull(node) ? node : undefined;
      return new Field(present, path, node?.at ?? parent.at, this.report, parent);
    }, this);
  }

  /** A map's keys, without those that `null` has deleted. */
  get keys(): string[] {
    if (this.node?.type !== "map") return [];
    return [...this.node.entries]
      .filter(([, child]) => !isNull(child) || isBlank(child))
      .map(([key]) => key);
  }

  get name(): string {
    return fieldName(this.path);
  }

  /** Whether this field, or one around it, already has a problem. */
  get invalid(): boolean {
    return this.#written?.invalid === true || this.parent?.invalid === true;
  }

  get text(): string | undefined {
    return this.node?.type === "scalar" && !this.invalid ? this.node.text : undefined;
  }

  /** Reports `"the.field" <complaint>`, unless that would only follow from an earlier problem. */
  problem(complaint: string): undefined {
    if (!this.invalid) this.report(this.at, `${this.name} ${complaint}`);
    return undefined;
  }

  /** Leaves the field out of all later checks. */
  discard(): void {
    if (this.#written) this.#written.invalid = true;
  }

  /** The node even if it is null or blank. */
  get #written(): Node | undefined {
    return this.node ?? childOf(this.parent?.node, this.path.at(-1) ?? "");
  }

  /** Resolves a path from the folder of the file that set this field. */
  resolvePath(path: string): string {
    return resolve(dirname(this.at.file), path);
  }

  /** Puts the final form of a text in the tree, where `validate --print` finds it. */
  rewrite(text: string): string {
    if (this.node?.type !== "scalar") return text;
    if (this.node.secrets?.includes(this.node.text)) {
      this.node.secrets = [...this.node.secrets, text];
    }
    this.node.value = text;
    this.node.text = text;
    return text;
  }
}
