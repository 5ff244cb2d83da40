import type { JsonObject } from "../json.js";

/** `{ subject: "group:eng#member", relation: "viewer", resource: "document:plan" }` */
export interface Relationship {
  /** One subject, `user:ada`; a userset, `group:eng#member`; or a wildcard, `user:*`. */
  readonly subject: string;
  readonly relation: string;
  readonly resource: string;
  /** Stored with the relationship. It plays no part in decisions, nor in what a delete matches. */
  readonly properties?: JsonObject | undefined;
}

export interface RelationshipChanges {
  /** Applied after the deletes. Writing a relationship that exists replaces its properties. */
  readonly writes?: readonly Relationship[] | undefined;
  /** Deleting a relationship that does not exist is no error. */
  readonly deletes?: readonly Relationship[] | undefined;
  /** The model that must allow the writes, in place of the active one. */
  readonly modelId?: string | undefined;
}

/** What any check or search may carry. */
export interface Premises {
  /** The model to answer by. A provider without the extensions uses the active one regardless. */
  readonly modelId?: string | undefined;
  /** Relationships that count as stored, for this question alone. Needs the extensions. */
  readonly assumed?: readonly Relationship[] | undefined;
  /** For providers that decide by more than relationships. */
  readonly context?: JsonObject | undefined;
}

export interface AccessCheck extends Premises {
  readonly subject: string;
  /** An action of a plain model, or any relation of one in the OpenFGA language. */
  readonly action: string;
  readonly resource: string;
}

export interface Paging {
  /** 100 unless given, and at most 1,000. */
  readonly limit?: number | undefined;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
}

export interface ResourceSearch extends Omit<AccessCheck, "resource">, Paging {
  readonly resourceType: string;
}

export interface SubjectSearch extends Omit<AccessCheck, "subject">, Paging {
  /** `user` finds users, and `user:*` if it applies. `group#member` finds usersets. */
  readonly subjectType: string;
}

export interface ActionSearch extends Omit<AccessCheck, "action">, Paging {}

/** A field that is left out matches anything. */
export interface RelationshipFilter extends Paging {
  /** A subject, or only its type: `user`, `group#member`. */
  readonly subject?: string | undefined;
  readonly relation?: string | undefined;
  /** A resource, or only its type. */
  readonly resource?: string | undefined;
}

export interface AuthorizationPage<T> {
  readonly items: T[];
  /** Left out on the last page. A page may be short, or empty, and still have a successor. */
  readonly next?: string | undefined;
}

export interface Explanation {
  readonly allowed: boolean;
  /** What grants the access, from the resource towards the subject. Empty for a denial. */
  readonly relationships: Relationship[];
  readonly modelId: string;
}

/**
 * A model that every provider understands: direct relations, and actions that any of them grants.
 *
 * @example
 * { document: { relations: { owner: ["user"], viewer: ["user"] },
 *               actions: { read: ["owner", "viewer"], edit: ["owner"] } } }
 */
export interface PlainModel {
  readonly [resourceType: string]: {
    /** The types of subject that may have each relation. */
    readonly relations: Readonly<Record<string, readonly string[]>>;
    /** The relations that grant each action. */
    readonly actions: Readonly<Record<string, readonly string[]>>;
  };
}

export interface ModelRef {
  readonly id: string;
  readonly version: string;
  readonly createdAt?: Date | undefined;
}

export interface StoredModel extends ModelRef {
  /** As it was written: text in the OpenFGA language, or a plain model. */
  readonly source: string | PlainModel;
}
