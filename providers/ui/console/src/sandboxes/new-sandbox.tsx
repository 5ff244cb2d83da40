import type { NewSandboxRequest, Snapshot } from "gestaltd/client";
import { useState } from "react";
import { useLocation } from "wouter";
import { client } from "../api/client.js";
import { FormDialog } from "../ui/dialog.js";
import { SelectField, TextField } from "../ui/field.js";
import { useRuntimes } from "./runtimes.js";

const BLANK = { name: "", policy: "", provider: "", image: "", template: "", ttl: "", hosts: "" };

type Mode = NonNullable<NewSandboxRequest["policy"]>["mode"];

const POLICIES: readonly { mode: Mode; label: string; hint: string }[] = [
  { mode: "balanced", label: "Balanced", hint: "Weighs start-up time, reliability and price." },
  { mode: "fastest", label: "Fastest", hint: "Picks by the start-up times measured here." },
  { mode: "cheapest", label: "Cheapest", hint: "Picks by the prices that the operator has set." },
  { mode: "resilient", label: "Most reliable", hint: "Picks by how seldom each has failed here." },
];

export function NewSandbox({ from, onClose }: { from?: Snapshot; onClose(): void }) {
  const [, navigate] = useLocation();
  const [form, setForm] = useState(BLANK);
  const bind = (name: keyof typeof BLANK) => ({
    value: form[name],
    onChange: ({ target }: { target: { value: string } }) =>
      setForm({ ...form, [name]: target.value }),
  });
  const ready = useRuntimes().data?.filter(({ status }) => status === "ready") ?? [];
  const policy = POLICIES.find(({ mode }) => mode === form.policy);
  const picked = form.provider || (ready.find((one) => one.default) ?? ready[0])?.name;
  const provider = from?.provider ?? (policy ? undefined : picked);
  const can = ready.find(({ name }) => name === provider)?.capabilities;
  const takesHosts = policy !== undefined || can?.egress;

  async function create() {
    const name = form.name.trim();
    const allowedHosts = form.hosts.split(/[\s,]+/).filter(Boolean);
    const { id } = await client.sandboxes.create({
      provider,
      policy: policy && { mode: policy.mode },
      snapshot: from?.id,
      image: (can?.images && form.image.trim()) || undefined,
      template: (can?.templates && form.template.trim()) || undefined,
      ttl: form.ttl.trim() || undefined,
      egress: takesHosts && allowedHosts.length > 0 ? { allowedHosts } : undefined,
      metadata: name ? { name } : undefined,
    });
    navigate(`/sandboxes/${id}`);
  }

  return (
    <FormDialog
      title={from ? "New sandbox from a snapshot" : "New sandbox"}
      submitLabel="Create"
      onSubmit={create}
      onClose={onClose}
    >
      <p className="muted">Every field is optional.</p>
      <TextField label="Name" maxLength={100} {...bind("name")} />
      {!from && (
        <SelectField label="Routing policy" hint={policy?.hint} {...bind("policy")}>
          <option value="">{ready.length > 1 ? "None: I pick the runtime" : "None"}</option>
          {POLICIES.map(({ mode, label }) => (
            <option key={mode} value={mode}>
              {label}
            </option>
          ))}
        </SelectField>
      )}
      {!from && !policy && ready.length > 1 && (
        <SelectField label="Runtime" {...bind("provider")} value={provider}>
          {ready.map(({ name }) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </SelectField>
      )}
      {!from && can?.images && <TextField label="Image" {...bind("image")} />}
      {!from && can?.templates && <TextField label="Template" {...bind("template")} />}
      <TextField
        label="Lifetime"
        hint="Such as 30m, 2h or 7d. Then it is deleted, with its files."
        {...bind("ttl")}
      />
      {takesHosts && (
        <TextField
          label="Hosts it may reach"
          autoCapitalize="none"
          hint="With commas between them. The operator's settings apply if this is empty."
          {...bind("hosts")}
        />
      )}
    </FormDialog>
  );
}
