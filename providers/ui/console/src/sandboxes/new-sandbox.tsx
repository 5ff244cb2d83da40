import type { Snapshot } from "gestaltd/client";
import { useState } from "react";
import { useLocation } from "wouter";
import { client } from "../api/client.js";
import { FormDialog } from "../ui/dialog.js";
import { SelectField, TextField } from "../ui/field.js";
import { useRuntimes } from "./runtimes.js";

const BLANK = { name: "", provider: "", image: "", template: "", ttl: "", hosts: "" };

export function NewSandbox({ from, onClose }: { from?: Snapshot; onClose(): void }) {
  const [, navigate] = useLocation();
  const [form, setForm] = useState(BLANK);
  const bind = (name: keyof typeof BLANK) => ({
    value: form[name],
    onChange: ({ target }: { target: { value: string } }) =>
      setForm({ ...form, [name]: target.value }),
  });
  const ready = useRuntimes().data?.filter(({ status }) => status === "ready") ?? [];
  const provider =
    from?.provider ?? (form.provider || (ready.find((one) => one.default) ?? ready[0])?.name);
  const can = ready.find(({ name }) => name === provider)?.capabilities;

  async function create() {
    const name = form.name.trim();
    const allowedHosts = form.hosts.split(/[\s,]+/).filter(Boolean);
    const { id } = await client.sandboxes.create({
      provider,
      snapshot: from?.id,
      image: (can?.images && form.image.trim()) || undefined,
      template: (can?.templates && form.template.trim()) || undefined,
      ttl: form.ttl.trim() || undefined,
      egress: can?.egress && allowedHosts.length > 0 ? { allowedHosts } : undefined,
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
      {!from && ready.length > 1 && (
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
      {can?.egress && (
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
