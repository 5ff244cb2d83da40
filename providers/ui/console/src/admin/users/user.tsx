import { useQuery } from "@tanstack/react-query";
import type { User } from "gestaltd/client";
import { Link, useLocation } from "wouter";
import { client } from "../../api/client.js";
import { useAction } from "../../api/queries.js";
import { useVisit } from "../../api/visit.js";
import { Button } from "../../ui/button.js";
import { ConfirmButton } from "../../ui/dialog.js";
import { Facts, Page, Section } from "../../ui/page.js";
import { Badge, Failure, Loaded } from "../../ui/states.js";
import { Time } from "../../ui/time.js";
import { withQuery } from "../address.js";
import { nameOf } from "../member-parts.js";
import { ACCESS_KEY } from "../setup.js";
import { Tokens } from "./tokens.js";

const { users } = client.admin;

export const KINDS = { user: "Person", service_account: "Service account" };

export const Standing = ({ user: { disabled, role } }: { user: User }) => (
  <div className="row">
    <Badge tone={disabled ? "warn" : "good"}>{disabled ? "Disabled" : "Active"}</Badge>
    {role === "admin" && <Badge tone="info">Administrator</Badge>}
  </div>
);

export function UserPage({ id }: { id: string }) {
  const [, navigate] = useLocation();
  const isMe = useVisit().me?.subjectId === id;
  const query = useQuery({
    queryKey: [...ACCESS_KEY, "user", id],
    queryFn: ({ signal }) => users.get(id, { signal }),
  });
  const disable = useAction(() => users.update(id, { disabled: true }), ACCESS_KEY);
  const enable = useAction(() => users.update(id, { disabled: false }), ACCESS_KEY);
  const name = query.data ? nameOf(query.data) : id;
  return (
    <Page
      title={name}
      description={isMe && "This is you. Nobody can disable or delete themselves."}
      back={{ href: "/users", label: "Users" }}
      actions={
        query.data &&
        !isMe && (
          <>
            {query.data.disabled ? (
              <Button busy={enable.isPending} onClick={() => enable.mutate()}>
                Enable
              </Button>
            ) : (
              <ConfirmButton
                label="Disable"
                question={`Disable ${name}?`}
                onConfirm={disable.mutateAsync}
              >
                Their logins and API tokens are revoked for good, and they cannot log in until you
                enable them. Their grants and sessions are kept.
              </ConfirmButton>
            )}
            <ConfirmButton
              label="Delete"
              question={`Delete ${name}?`}
              onConfirm={() => users.delete(id).then(() => navigate("/users", { replace: true }))}
            >
              Their tokens, grants, connections, sandboxes, tasks and workflows go with them, and
              the ID is never used again. A person who logs in again becomes a new user, so to keep
              someone out, disable them instead.
            </ConfirmButton>
          </>
        )
      }
    >
      <Failure error={enable.error} />
      <Loaded query={query}>
        {(user) => (
          <>
            <Section
              title={KINDS[user.subjectKind]}
              boxed
              actions={
                <div className="row small">
                  <Link href={withQuery("/check", { subject: id })}>Check their access</Link>·
                  <Link href={withQuery("/audit", { subjectId: id })}>See what they did</Link>
                </div>
              }
            >
              <Facts
                facts={{
                  Status: <Standing user={user} />,
                  "Subject ID": <code>{id}</code>,
                  "Email address": user.email,
                  "Groups of their last login": user.groups.join(", "),
                  Created: <Time at={user.createdAt} />,
                }}
              />
            </Section>
            <Tokens user={user} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
