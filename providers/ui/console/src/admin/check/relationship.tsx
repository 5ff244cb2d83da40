import { useQuery } from "@tanstack/react-query";
import type { Relationship } from "gestaltd/client";
import { client } from "../../api/client.js";
import { Button } from "../../ui/button.js";
import { Loaded } from "../../ui/states.js";
import { useQueryForm } from "../address.js";
import { ACCESS_KEY } from "../setup.js";
import { findSubject } from "../subject.js";
import { SuggestingField } from "../suggesting-field.js";
import { Answer, SubjectField } from "./answer.js";

const KEY = [...ACCESS_KEY, "relationship check"];

export function RelationshipCheck() {
  const { asked, draft, edit, submit } = useQueryForm(KEY);
  const { subject, relation, resource } = asked;
  return (
    <>
      <form className="card" onSubmit={submit}>
        <div className="grid">
          <SubjectField
            hint="An address, an ID or group:eng#member."
            value={draft.subject ?? ""}
            onChange={(subject) => edit({ subject })}
          />
          <SuggestingField
            required
            label="Relation"
            hint="Such as member, viewer or editor."
            suggestions={["member", "viewer", "editor"]}
            value={draft.relation ?? ""}
            onChange={(relation) => edit({ relation })}
          />
          <SuggestingField
            required
            label="Resource"
            hint="Such as group:eng or plugin_role:notes/editor."
            maxLength={640}
            suggestions={["group:", "plugin_role:", "admin_role:", "agent_session:"]}
            value={draft.resource ?? ""}
            onChange={(resource) => edit({ resource })}
          />
        </div>
        <div className="row">
          <Button type="submit" tone="primary">
            Check
          </Button>
        </div>
      </form>
      {subject && relation && resource && <Result {...{ subject, relation, resource }} />}
    </>
  );
}

function Result({ subject: who, relation, resource }: Relationship) {
  const answer = useQuery({
    queryKey: [...KEY, who, relation, resource],
    gcTime: 0,
    async queryFn({ signal }) {
      const subject = await findSubject(who, signal);
      const check = { subject: subject.id, relation, resource };
      const verdict = await client.admin.authorization.relationships.check(check, { signal });
      return { subject, verdict };
    },
  });
  return (
    <Loaded query={answer}>
      {({ subject, verdict }) => (
        <Answer
          subject={subject}
          verdict={verdict}
          headline={`${subject.name} ${verdict.allowed ? "has" : "does not have"} the relation ${relation} to ${resource}.`}
        >
          {!verdict.allowed && (
            <p>
              No stored relationship leads from one to the other. Members from the config, and the
              owners of sessions, are not relationships, so this check does not see them.
            </p>
          )}
          {verdict.allowed && !verdict.relationships && (
            <p>The authorization provider cannot say why.</p>
          )}
        </Answer>
      )}
    </Loaded>
  );
}
