import type { CatalogOperation } from "../plugin.js";

/** An operation, as a model knows it. */
export interface Tool {
  /** Such as `notes.add`. A plugin's name has no dot. */
  readonly id: string;
  /** Such as `notes_add`. */
  readonly name: string;
  readonly plugin: string;
  readonly operation: CatalogOperation;
}

/** The tools of one catalog, by name. The same catalog gives the same object. */
export type Shelf = ReadonlyMap<string, Tool>;
