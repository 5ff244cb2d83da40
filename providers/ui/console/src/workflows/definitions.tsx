import { useQuery } from "@tanstack/react-query";
import type { DefinitionsApi } from "gestaltd/client";
import { type LucideIcon, Pause, Pencil, Play, Plus, Trash2 } from "lucide-react";
import type { ComponentType, ReactNode } from "react";
import { Link, useLocation } from "wouter";
import { useAction, usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { ConfirmButton } from "../ui/dialog.js";
import { Facts, Page, Section } from "../ui/page.js";
import { withQuery } from "../ui/search-query.js";
import { Badge, Empty, Failure, Loaded, Notice } from "../ui/states.js";
import { Status } from "../ui/status.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { type Definition, ListPage, summaryOf, TargetCard, WORKFLOWS_KEY } from "./parts.js";
import { Runs } from "./runs.js";

/** How schedules and triggers differ. Their pages are otherwise the same. */
export interface Kind<View extends Definition> {
  readonly noun: string;
  readonly title: string;
  readonly path: string;
  readonly icon: LucideIcon;
  readonly purpose: string;
  readonly api: Omit<DefinitionsApi<never, View>, "create" | "replace">;
  readonly runFilter: "scheduleId" | "triggerId";
  readonly columns: readonly Column<View>[];
  readonly Form: ComponentType<{ existing?: View }>;
  /** Shown beside the page's own actions. */
  readonly Action?: ComponentType<{ of?: View }>;
  nameOf(view: View): string;
  factsOf(view: View): Record<string, ReactNode>;
}

const Standing = ({ of: { paused, managed } }: { of: Definition }) => (
  <>
    <Status of={paused ? "paused" : "active"} /> {managed && <Badge>From the config</Badge>}
  </>
);

export function DefinitionList<View extends Definition>({ kind }: { kind: Kind<View> }) {
  const { noun, path, api } = kind;
  const list = usePaged(
    [...WORKFLOWS_KEY, noun, "list"],
    (cursor, signal) => api.list({ cursor }, { signal }),
    { refetchInterval: 30_000 },
  );
  const columns: Column<View>[] = [
    {
      title: "Workflow",
      cell: (view) => (
        <>
          <Link href={`${path}/${encodeURIComponent(view.id)}`} className="workflow-name">
            {kind.nameOf(view)}
          </Link>
          <div className="small muted workflow-name">{summaryOf(view.target)}</div>
        </>
      ),
    },
    ...kind.columns,
    { title: "Status", cell: (view) => <Standing of={view} /> },
  ];
  return (
    <ListPage
      actions={
        <>
          {kind.Action && <kind.Action />}
          <Link href={`${path}/new`} className="button primary">
            <Plus />
            New {noun}
          </Link>
        </>
      }
    >
      <Listing
        label={kind.title}
        list={list}
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          <Empty icon={kind.icon} title={`No ${noun}s yet`}>
            {kind.purpose}
          </Empty>
        }
      />
    </ListPage>
  );
}

interface OneProps<View extends Definition> {
  kind: Kind<View>;
  id: string;
}

export function DefinitionPage<View extends Definition>({ kind, id }: OneProps<View>) {
  const { noun, path, api } = kind;
  const [, navigate] = useLocation();
  const queryKey = [...WORKFLOWS_KEY, noun, "one", id];
  const query = useQuery({
    queryKey,
    queryFn: ({ signal }) => api.get(id, { signal }),
    refetchInterval: ({ state }) => !!state.data && 30_000,
    gcTime: 0,
  });
  const view = query.data;
  const toggle = useAction(() => (view?.paused ? api.resume(id) : api.pause(id)), queryKey);
  const filter = { [kind.runFilter]: id };
  return (
    <Page
      title={view ? kind.nameOf(view) : kind.title}
      back={{ href: path, label: kind.title }}
      description={view && <Standing of={view} />}
      actions={
        view && (
          <>
            {kind.Action && <kind.Action of={view} />}
            {!view.managed && (
              <>
                <Button
                  icon={view.paused ? Play : Pause}
                  busy={toggle.isPending}
                  onClick={() => toggle.mutate()}
                >
                  {view.paused ? "Resume" : "Pause"}
                </Button>
                <Link href={`${path}/${id}/edit`} className="button">
                  <Pencil />
                  Edit
                </Link>
                <ConfirmButton
                  label="Delete"
                  icon={Trash2}
                  question={`Delete this ${noun}?`}
                  onConfirm={() => api.delete(id).then(() => navigate(path, { replace: true }))}
                >
                  It starts no more runs. Those that have begun go on.
                </ConfirmButton>
              </>
            )}
          </>
        )
      }
    >
      <Failure error={toggle.error} />
      <Loaded query={query}>
        {(view) => (
          <>
            {view.managed && <Managed noun={noun} />}
            <Section title="When" boxed>
              <Facts facts={{ ...kind.factsOf(view), Changed: <Time at={view.updatedAt} /> }} />
            </Section>
            <TargetCard target={view.target} />
            <Section
              title="Runs"
              actions={<Link href={withQuery("/workflows/runs", filter)}>Filter them</Link>}
            >
              <Runs filter={filter} empty="No runs yet" />
            </Section>
          </>
        )}
      </Loaded>
    </Page>
  );
}

const Managed = ({ noun }: { noun: string }) => (
  <Notice tone="plain">This {noun} comes from the daemon's config, and is changed there.</Notice>
);

export function EditPage<View extends Definition>({ kind, id }: OneProps<View>) {
  const { noun, path, api } = kind;
  // Never from the cache: the form starts from the first that it is given, and replaces the whole.
  const query = useQuery({
    queryKey: [...WORKFLOWS_KEY, noun, "edit", id],
    queryFn: ({ signal }) => api.get(id, { signal }),
    gcTime: 0,
  });
  return (
    <Page title={`Edit the ${noun}`} back={{ href: `${path}/${id}`, label: "Back" }}>
      <Loaded query={query}>
        {(view) => (view.managed ? <Managed noun={noun} /> : <kind.Form existing={view} />)}
      </Loaded>
    </Page>
  );
}
