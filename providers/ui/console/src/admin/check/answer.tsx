import { useQuery } from "@tanstack/react-query";
import type { User, Verdict } from "gestaltd/client";
import { type ReactNode, useDeferredValue } from "react";
import { client } from "../../api/client.js";
import { Section } from "../../ui/page.js";
import { Badge, Notice } from "../../ui/states.js";
import { WHOLE } from "../lists.js";
import { nameOf } from "../member-parts.js";
import { ACCESS_KEY } from "../setup.js";
import { SuggestingField } from "../suggesting-field.js";
import { inWords } from "./reasons.js";

export interface Subject {
  readonly id: string;
  readonly name: string;
  readonly user?: User;
}

/** The subject that has this id or address. An id need not be any user's yet. */
export async function findSubject(text: string, signal: AbortSignal): Promise<Subject> {
  const wanted = text.toLowerCase();
  let cursor: string | undefined;
  do {
    const query = { search: text.slice(0, 256), limit: WHOLE, cursor };
    const page = await client.admin.users.list(query, { signal });
    const user = page.items.find(({ subjectId, email }) => subjectId === text || email === wanted);
    if (user) return { id: user.subjectId, name: nameOf(user), user };
    cursor = page.cursor;
  } while (cursor);
  if (text.includes(":")) return { id: text, name: text };
  throw new Error(`no user has the address "${text}"; give an address, or an ID such as user:ada`);
}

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
