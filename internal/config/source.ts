import type { Field } from "./field.js";
import { secretsOf } from "./redact.js";
import type { ReleaseLocation, Source } from "./types.js";

export const RELEASE_FILE = "provider-release.yaml";

const FORMS = ["path", "url", "githubRelease"];
const URL_LIKE = /^[a-z][a-z0-9+.-]*:\/\//i;

/** Reads an entry's `source`. One that is wrong is reported, and gives nothing. */
export function readSource(source: Field): Source | undefined {
  if (source.text && /^[\w-]+$/.test(source.text)) return { firstParty: source.text };
  if (source.keys.some((key) => source.get(key).invalid)) return undefined;
  const [form, other] = FORMS.filter((key) => source.get(key).node);
  if (other) return source.problem(`has both "${form}" and "${other}"; keep one`);
  const field = form ? source.get(form) : source;
  const isUrl = form ? form === "url" : URL_LIKE.test(source.text ?? "");

  let release: ReleaseLocation | undefined;
  if (form === "githubRelease") release = readGitHubRelease(field);
  else if (isUrl) release = readUrl(field);
  else if (!field.text) {
    return source.problem("is required; give a first-party name, a path or the URL of a release");
  } else if (URL_LIKE.test(field.text)) return field.problem('is a URL; write it as "url"');
  else {
    const path = field.rewrite(field.resolvePath(field.text));
    if (!/\/provider-release\.ya?ml$/.test(path)) return { path };
    release = { file: path };
  }
  const token = source.get("auth", "token");
  if (!release) return undefined;
  // A token that was pasted or read from a file often ends in white space.
  const text = token.text?.trim() || undefined;
  if (text && !/^[!-~]+$/.test(text)) return token.problem("has a character that no token has");
  return { release, token: text };
}

function readUrl(field: Field): ReleaseLocation | undefined {
  const url = URL.parse(field.text ?? "");
  if (!field.node || !url || !/^https?:$/.test(url.protocol)) {
    return field.problem(`must be the http or https URL of a ${RELEASE_FILE}`);
  }
  if (url.username || url.password) {
    return field.problem('must have no login; give a token as "source.auth.token"');
  }
  const [recorded = ""] = (field.text ?? "").split(/[?#]/);
  if (secretsOf(field.node).some((secret) => recorded.includes(secret))) {
    return field.problem('holds a secret, which the lockfile would show; use "source.auth.token"');
  }
  url.hash = "";
  return { url: url.href };
}

function readGitHubRelease(field: Field): ReleaseLocation | undefined {
  const [repo, tag] = ["repo", "tag"].map(
    (key) => field.get(key).text ?? field.get(key).problem("is required"),
  );
  const asset = field.get("asset");
  if (!repo || !tag || asset.invalid) return undefined;
  return { github: { repo, tag, asset: asset.text ?? RELEASE_FILE } };
}
