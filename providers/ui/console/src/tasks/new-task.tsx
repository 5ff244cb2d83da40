import { useQuery } from "@tanstack/react-query";
import type { AgentProviderInfo } from "gestaltd/client";
import { useId, useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { RuntimeNotice } from "../sandboxes/runtimes.js";
import { Checkbox, SelectField, TextArea, TextField } from "../ui/field.js";
import { Page } from "../ui/page.js";
import { PageForm } from "../ui/page-form.js";
import { Failure } from "../ui/states.js";
import { store, useStored } from "../ui/stored.js";

const BACK = { href: "/tasks", label: "Tasks" };
const DRAFT_KEY = "task:new";
const BLANK = { prompt: "", repository: "", agent: "", branch: "", newBranch: "" };

function agentChoices(providers: readonly AgentProviderInfo[]) {
  return providers.flatMap(({ name: provider, agents }) => {
    if (!agents?.length) return [{ value: provider, label: provider, hint: "" }];
    return agents.map(({ name, displayName, installed, installHint, hasCredentials }) => ({
      value: `${provider}/${name}`,
      label: displayName ?? name,
      hint: [
        installed === false && `It is not installed in new sandboxes. ${installHint ?? ""}`,
        !hasCredentials && "It has no credentials yet.",
      ]
        .filter(Boolean)
        .join(" "),
    }));
  });
}

/** What the GitHub connection reaches. These only help with typing, so a failure shows nothing. */
function useSuggestions(repository: string) {
  const { data: github } = useQuery({
    queryKey: ["task-form", "github"],
    async queryFn({ signal }) {
      const { items } = await client.plugins.list({ limit: 1000 }, { signal });
      return items.find(({ name }) => name === "github") ?? null;
    },
  });
  const { data: repos = [] } = useQuery({
    queryKey: ["task-form", "repos"],
    queryFn: async ({ signal }) => (await client.repos.list({}, { signal })).items,
    enabled: github?.connected === true,
  });
  const repo = repos.find(({ fullName }) => fullName === repository);
  const { data: branches = [] } = useQuery({
    queryKey: ["task-form", "branches", repo?.fullName],
    queryFn: async ({ signal }) =>
      repo ? (await client.repos.branches(repo.owner, repo.name, {}, { signal })).items : [],
  });
  return { github, repos, repo, branches };
}

export function NewTaskPage() {
  const [form, setForm] = useStored(DRAFT_KEY, BLANK);
  const [push, setPush] = useState(false);
  const [pullRequest, setPullRequest] = useState(false);
  const bind = (name: keyof typeof BLANK) => ({
    value: form[name],
    onChange: ({ target }: { target: { value: string } }) =>
      setForm({ ...form, [name]: target.value }),
  });
  const id = useId();
  const repository = form.repository.trim();
  const { github, repos, repo, branches } = useSuggestions(repository);
  const providers = useQuery({
    queryKey: ["task-form", "agents"],
    queryFn: ({ signal }) => client.agent.providers({ signal }),
  });
  const agents = agentChoices(providers.data?.items ?? []);
  const fallback = providers.data?.items.find((provider) => provider.default);

  async function start() {
    const task = await client.tasks.create({
      prompt: form.prompt,
      repository,
      agent: form.agent || undefined,
      branch: form.branch.trim() || undefined,
      newBranch: form.newBranch.trim() || undefined,
      push: push || pullRequest,
      pullRequest,
    });
    store(DRAFT_KEY, undefined);
    return `/tasks/${task.id}`;
  }

  return (
    <Page title="New task" back={BACK}>
      <RuntimeNotice />
      <Failure error={providers.error} retry={providers.refetch} />
      <PageForm submitLabel="Start the task" cancelHref={BACK.href} onSubmit={start}>
        <TextArea
          label="Prompt"
          required
          rows={6}
          hint="Its first line becomes the title of the commit."
          {...bind("prompt")}
        />
        <TextField
          label="Repository"
          required
          list={`${id}-repos`}
          spellCheck={false}
          autoCapitalize="none"
          hint={
            <>
              A git URL, or owner/repo on GitHub.{" "}
              {github?.connected === false && (
                <Link href="/plugins/github">Connect GitHub to choose from yours.</Link>
              )}
            </>
          }
          {...bind("repository")}
        />
        <datalist id={`${id}-repos`}>
          {repos.map(({ fullName }) => (
            <option key={fullName} value={fullName} />
          ))}
        </datalist>
        <SelectField
          label="Agent"
          hint={agents.find(({ value }) => value === form.agent)?.hint}
          {...bind("agent")}
        >
          <option value="">{fallback ? `The default (${fallback.name})` : "The default"}</option>
          {agents.map(({ value, label }) => (
            <option key={value} value={value}>
              {label}
            </option>
          ))}
        </SelectField>
        <div className="grid">
          <TextField
            label="Start from branch"
            list={`${id}-branches`}
            autoCapitalize="none"
            placeholder={repo?.defaultBranch ?? "The default branch"}
            hint="It is never written to."
            {...bind("branch")}
          />
          <TextField
            label="New branch"
            autoCapitalize="none"
            placeholder="gestalt/task-…"
            hint="The work is committed here."
            {...bind("newBranch")}
          />
        </div>
        <datalist id={`${id}-branches`}>
          {branches.map(({ name }) => (
            <option key={name} value={name} />
          ))}
        </datalist>
        <fieldset className="stack tight">
          <legend>When the agent has finished</legend>
          <Checkbox
            label="Push the new branch"
            checked={push || pullRequest}
            disabled={pullRequest}
            onChange={({ target }) => setPush(target.checked)}
          />
          <Checkbox
            label="Open a pull request on GitHub"
            checked={pullRequest}
            onChange={({ target }) => setPullRequest(target.checked)}
          />
        </fieldset>
      </PageForm>
    </Page>
  );
}
