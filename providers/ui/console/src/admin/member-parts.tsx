import type { Member, NewMember } from "gestaltd/client";
import { Link } from "wouter";
import { SelectField, TextField } from "../ui/field.js";
import { withQuery } from "./address.js";

export const nameOf = ({ group, displayName, email, subjectId = "" }: Member) =>
  group ?? displayName ?? email ?? subjectId;

/** A member's name, and below it whatever else tells them apart. */
export function Who({ member, href }: { member: Member; href?: string }) {
  const { group, email, subjectId } = member;
  const name = nameOf(member);
  const detail = group ? "Group" : [email, subjectId].find((one) => one && one !== name);
  return (
    <div className="two-lines">
      {href ? <Link href={href}>{name}</Link> : name}
      {detail && <span className="small muted">{detail}</span>}
    </div>
  );
}

export const groupAddress = (name: string) => withQuery("/groups", { name });

const KINDS = {
  email: { name: "A person, by address", label: "Email address", placeholder: "ada@example.com" },
  subjectId: { name: "A subject, by ID", label: "Subject ID", placeholder: "service_account:ci" },
  group: { name: "A group", label: "Group", placeholder: "eng" },
};

export interface MemberChoice {
  readonly kind: keyof typeof KINDS;
  readonly value: string;
}

export const NO_CHOICE: MemberChoice = { kind: "email", value: "" };

export const selectorOf = ({ kind, value }: MemberChoice): NewMember => ({ [kind]: value.trim() });

const isKind = (kind: string): kind is MemberChoice["kind"] => kind in KINDS;

export function MemberFields({
  choice,
  onChange,
}: {
  choice: MemberChoice;
  onChange(choice: MemberChoice): void;
}) {
  const { label, placeholder } = KINDS[choice.kind];
  return (
    <>
      <SelectField
        label="Who"
        value={choice.kind}
        onChange={({ target: { value: kind } }) => isKind(kind) && onChange({ ...choice, kind })}
      >
        {Object.entries(KINDS).map(([kind, { name }]) => (
          <option key={kind} value={kind}>
            {name}
          </option>
        ))}
      </SelectField>
      <TextField
        required
        label={label}
        placeholder={placeholder}
        type={choice.kind === "email" ? "email" : "text"}
        hint={choice.kind === "email" ? "They need not have logged in yet." : undefined}
        maxLength={256}
        autoComplete="off"
        value={choice.value}
        onChange={({ target: { value } }) => onChange({ ...choice, value })}
      />
    </>
  );
}
