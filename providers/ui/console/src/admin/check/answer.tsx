import { useQuery } from "@tanstack/react-query";
import type { Verdict } from "gestaltd/client";
import { type ReactNode, useDeferredValue } from "react";
import { client } from "../../api/client.js";
import { Section } from "../../ui/page.js";
import { Badge, Notice } from "../../ui/states.js";
import { ACCESS_KEY } from "../setup.js";
import type { Subject } from "../subject.js";
import { SuggestingField } from "../suggesting-field.js";
import { inWords } from "./reasons.js";

export function SubjectField(props: { value: string; hint: string; onChange(to: string): void }) {
  const search = useDeferredValue(props.value.trim()) || undefined;
  const { data } = useQuery({
    queryKey: [...ACCESS_KEY, "suggested users", search],
    queryFn: ({ signal }) => client.admin.users.list({ search, limit: 10 }, { signal }),
  });
  const suggestions = data?.items.map(({ email, subjectId }) => email ?? subjectId) ?? [];
  return <SuggestingField required label="Subject" suggestions={suggestions} {...props} />;
}

interface AnswerProps {
  subject: Subject;
  verdict: Verdict;
  headline: string;
  children?: ReactNode;
}

export function Answer({ subject, verdict, headline, children }: AnswerProps) {
  const { allowed, relationships = [] } = verdict;
  const names = new Map([[subject.id, subject.name]]);
  return (
    <Section
      title="Answer"
      boxed
      actions={<Badge tone={allowed ? "good" : "bad"}>{allowed ? "Allowed" : "Refused"}</Badge>}
    >
      <p role="status">
        <strong>{headline}</strong>
      </p>
      {subject.user?.disabled && (
        <Notice tone="warn">They are disabled, so for now they can make no call at all.</Notice>
      )}
      {children}
      {relationships.length > 0 && (
        <ol className="reasons" aria-label="Reasons">
          {relationships.toReversed().map((link) => {
            const raw = `${link.subject} ${link.relation} ${link.resource}`;
            return (
              <li key={raw}>
                {inWords(link, names)}
                <code>{raw}</code>
              </li>
            );
          })}
        </ol>
      )}
    </Section>
  );
}
