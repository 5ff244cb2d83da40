import type { JsonObject, JsonValue } from "gestaltd/client";
import { Code } from "../ui/code.js";
import { Page, Section } from "../ui/page.js";
import { Badge, type Tone } from "../ui/states.js";
import { type Endpoint, listAt, objectAt, resolved, textAt } from "./document.js";
import { Entries, Folded, SchemaView } from "./schema-view.js";

const TONES: Record<string, Tone> = { GET: "info", POST: "good", DELETE: "bad" };
const PLACES = { path: "Path parameters", query: "Query parameters", header: "Headers" };
const ACCESS: Record<string, string> = {
  anyone: "It needs no credential of the daemon's.",
  subject: "For any user or service account, but no narrowed token.",
  "subject-or-narrowed":
    "For any user or service account, and narrowed tokens within their limits.",
  admin: "For administrators.",
};

export const Method = ({ method }: { method: string }) => (
  <Badge tone={TONES[method] ?? "warn"}>{method}</Badge>
);

interface EndpointProps {
  endpoint: Endpoint;
  root: JsonObject;
  back: { href: string; label: string };
}

export function EndpointPage({ endpoint, root, back }: EndpointProps) {
  const { id, method, path, summary, description, spec } = endpoint;
  const parameters = listAt(spec.parameters).map((one) => resolved(one, root));
  const body = resolved(spec.requestBody, root);
  const { default: failure, ...replies } = objectAt(spec.responses);
  return (
    <Page
      title={summary ?? id}
      description={ACCESS[textAt(spec["x-gestalt-access"]) ?? ""]}
      back={back}
    >
      <Code label="the route">{`${method} ${path}`}</Code>
      {description && <p className="as-written">{description}</p>}
      {Object.entries(PLACES).map(([place, title]) => {
        const entries = parameters
          .filter((one) => one.in === place)
          .map(({ name, required, schema, description: about }) => ({
            name: textAt(name) ?? "",
            required: required === true,
            schema: about ? { ...objectAt(schema), description: about } : schema,
          }));
        return (
          entries.length > 0 && (
            <Section key={place} title={title} boxed>
              <Entries entries={entries} root={root} />
            </Section>
          )
        );
      })}
      {body.content && (
        <Section title="Body" boxed actions={!body.required && <Badge>Optional</Badge>}>
          {textAt(body.description)}
          <Content content={body.content} root={root} />
        </Section>
      )}
      {Object.entries(replies).map(([status, reply]) => (
        <Section key={status} title="Reply" boxed actions={<Badge tone="good">{status}</Badge>}>
          <Content content={resolved(reply, root).content} root={root} />
        </Section>
      ))}
      {failure && (
        <Folded summary="When it fails">
          <Content content={resolved(failure, root).content} root={root} />
        </Folded>
      )}
    </Page>
  );
}

function Content({ content, root }: { content: JsonValue | undefined; root: JsonObject }) {
  const types = Object.entries(objectAt(content));
  if (types.length === 0) return <p className="muted">It has no body.</p>;
  return types.map(([type, media]) => (
    <div key={type}>
      <code className="muted">{type}</code>
      {objectAt(media).schema && <SchemaView schema={objectAt(media).schema} root={root} />}
    </div>
  ));
}
