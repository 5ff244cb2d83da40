import { GestaltError } from "../../../sdk/errors.js";
import type { PluginSpec } from "../../artifacts/index.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import { badField, own, percentEncoded, wellFormed } from "./text.js";

/** A caller's value for a `{name}`, already percent-encoded. */
export interface GivenValue {
  readonly field: string;
  readonly text: string;
}

type Spec = Pick<PluginSpec, "managedPath">;
type Credential = Pick<UpstreamCredential, "params">;

interface Filling {
  readonly text: string;
  readonly isCallers: boolean;
  fault(why: string): GestaltError;
}

const PLACEHOLDER = /\{([^{}]+)\}/g;
const URL_PARTS = /^([a-z]+:\/\/[^/?#]*)([^?#]*)(?:\?([^#]*))?/i;
/** A URL parser or a server removes such a segment, and `..` takes the one before it along. */
const VANISHING_SEGMENT = /^(\.|%2e){0,2}(;|$)/i;
const LABEL = /^[\w-]+$/;
const LABELS = /^[\w-]+(\.[\w-]+)*$/;

/** Puts a path under a base URL. Either may have a query, and both are kept. */
export function joinUrl(baseUrl: string, path: string): string {
  const [, origin = baseUrl, basePath = "", baseQuery] = URL_PARTS.exec(baseUrl) ?? [];
  const [, ownPath = "", ownQuery] = /^([^?#]*)(?:\?([^#]*))?/.exec(path) ?? [];
  const joined = ownPath && `${basePath.replace(/\/$/, "")}/${ownPath.replace(/^\//, "")}`;
  const query = [baseQuery, ownQuery].filter(Boolean).join("&");
  return origin + (joined || basePath) + (query && `?${query}`);
}

/** What the operator or the connection gives for a `{name}`. No caller's value replaces it. */
export const fixedValue = (name: string, spec: Spec, credential: Credential): string | undefined =>
  own(spec.managedPath, name) ?? own(credential.params, name);

/**
 * Fills each `{name}` of a URL from the managed path parameters, the connection's params, or else
 * `given`. A value stays inside the label, segment or query value where it stands, or is refused.
 */
export function fillUrl(
  template: string,
  spec: Spec,
  credential: Credential,
  given: ReadonlyMap<string, GivenValue> = new Map(),
): URL {
  const fillingOf = (name: string): Filling => {
    const fixed = fixedValue(name, spec, credential);
    const callers = fixed === undefined ? given.get(name) : undefined;
    if (callers)
      return { text: callers.text, isCallers: true, fault: (why) => badField(callers.field, why) };
    if (fixed === undefined) {
      throw new GestaltError(
        "failed_precondition",
        `the upstream's URL needs {${name}}, which is no param of this connection`,
      );
    }
    const fault = (why: string) => new GestaltError("invalid_argument", `param "${name}" ${why}`);
    return { text: percentEncoded(wellFormed(fixed, name)), isCallers: false, fault };
  };
  const [, origin = "", path = "", query] = URL_PARTS.exec(template) ?? [];
  const filled =
    fillOrigin(origin, fillingOf) +
    path.replace(/[^/]+/g, (segment) => fillSegment(segment, fillingOf)) +
    (query ? `?${query.replace(PLACEHOLDER, (_, name) => fillingOf(name).text)}` : "");
  if (URL.canParse(filled)) return new URL(filled);
  throw new GestaltError("invalid_argument", `the values for ${origin} do not make a host`);
}

/** A caller gives one label. A param may give several where it stands for whole ones. */
function fillOrigin(origin: string, fillingOf: (name: string) => Filling): string {
  return origin.replace(PLACEHOLDER, (placeholder: string, name: string, at: number) => {
    const { text, isCallers, fault } = fillingOf(name);
    const before = origin.charAt(at - 1);
    const after = origin.charAt(at + placeholder.length);
    if (before === ":") {
      if (/^\d+$/.test(text)) return text;
      throw fault("is a port, so it must be a number");
    }
    const mayHaveDots = !isCallers && /[/.]/.test(before) && /^[.:]?$/.test(after);
    const mayHavePort = mayHaveDots && before === "/" && after === "";
    const host = mayHavePort ? text.replace(/%3A\d+$/, "") : text;
    if ((mayHaveDots ? LABELS : LABEL).test(host)) return text.replace("%3A", ":");
    const allowed = `letters, digits${mayHaveDots ? ', "."' : ""} and "-"`;
    throw fault(`is part of a host's name, so it must be ${allowed}`);
  });
}

function fillSegment(segment: string, fillingOf: (name: string) => Filling): string {
  let last: Filling | undefined;
  const filled = segment.replace(PLACEHOLDER, (_, name: string) => {
    last = fillingOf(name);
    if (last.text === "") throw last.fault("is part of a path, so it must not be empty");
    return last.text;
  });
  // A matrix parameter may be a whole segment, which then begins with its ";".
  if (last && !filled.startsWith(";") && VANISHING_SEGMENT.test(filled))
    throw last.fault('is part of a path, so it must not make a segment "." or ".."');
  return filled;
}
