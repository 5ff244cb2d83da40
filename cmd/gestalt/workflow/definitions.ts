import type {
  Client,
  DefinitionsApi,
  EventTrigger,
  NewEventTrigger,
  NewSchedule,
  Schedule,
} from "gestaltd/client";
import type { Context } from "../context.js";
import { type PageFlags, printPage } from "../paging.js";
import { type InputFlags, readInput } from "../plugin/params.js";
import { oneLine } from "../terminal/sanitize.js";
import { type Columns, localTime, printFields } from "../terminal/table.js";
import type { Output } from "../terminal/terminal.js";
import { UsageError } from "../usage-error.js";
import { changed, type TargetFlags, targetFields, targetOf, targetSummary } from "./target.js";
import { zonedTime } from "./zoned-time.js";

type Shared = Omit<NewSchedule, "cron" | "timezone">;
type Flags = Omit<Shared, "target"> &
  InputFlags &
  TargetFlags &
  Partial<Record<"cron" | "timezone" | "type" | "source" | "subject", string>>;

/** What tells schedules from triggers. */
interface Kind<Request, View> {
  readonly noun: string;
  api(client: Client): DefinitionsApi<Request, View>;
  /** Adds when it runs: the flags, laid over what it had. */
  request(shared: Shared, flags: Flags, earlier?: View): Request;
  readonly columns: Columns<View>;
  fields(view: View): Record<string, string | undefined>;
  printOutlook?(output: Output, view: View): void;
}

export const schedules = commandsOf<NewSchedule, Schedule>({
  noun: "schedule",
  api: (client) => client.workflows.schedules,
  request: (shared, flags, earlier) => ({
    ...shared,
    cron: needed("--cron", flags.cron ?? earlier?.cron),
    timezone: changed(flags.timezone, earlier?.timezone),
  }),
  columns: {
    CRON: ({ cron }) => cron,
    "TIME ZONE": ({ timezone }) => timezone ?? "UTC",
    NEXT: ({ nextRunAt, timezone }) => nextRunAt && zonedTime(nextRunAt, timezone),
  },
  fields: ({ cron, timezone = "UTC" }) => ({ Cron: cron, "Time zone": timezone }),
  printOutlook(output, { nextRuns = [], timezone = "UTC" }) {
    if (nextRuns.length === 0) return;
    output.line(`Next runs, in ${oneLine(timezone)}:`);
    for (const time of nextRuns) output.line(`  ${oneLine(zonedTime(time, timezone))}`);
  },
});

export const triggers = commandsOf<NewEventTrigger, EventTrigger>({
  noun: "trigger",
  api: (client) => client.workflows.triggers,
  request: (shared, flags, earlier) => ({
    ...shared,
    match: {
      type: needed("--type", flags.type ?? earlier?.match.type),
      source: changed(flags.source, earlier?.match.source),
      subject: changed(flags.subject, earlier?.match.subject),
    },
  }),
  columns: {
    TYPE: ({ match }) => match.type,
    SOURCE: ({ match }) => match.source,
    SUBJECT: ({ match }) => match.subject,
  },
  fields: ({ match }) => ({ Type: match.type, Source: match.source, Subject: match.subject }),
});

function needed(flag: string, value: string | undefined): string {
  if (!value) throw new UsageError(`${flag} cannot be empty`);
  return value;
}

function stateOf({ paused, managed }: Schedule | EventTrigger): string {
  return `${paused ? "paused" : "active"}${managed ? " (from the config)" : ""}`;
}

function commandsOf<Request, View extends Schedule | EventTrigger>(kind: Kind<Request, View>) {
  const { noun, api } = kind;

  function show({ print, terminal: { out } }: Context, view: View): void {
    print(view, () => {
      printFields(out, {
        ID: view.id,
        State: stateOf(view),
        ...kind.fields(view),
        ...targetFields(view.target),
        Provider: view.provider,
        Created: localTime(view.createdAt),
        Updated: localTime(view.updatedAt),
      });
      kind.printOutlook?.(out, view);
    });
  }

  const showing = (verb: "get" | "pause" | "resume") => async (context: Context, id: string) =>
    show(context, await api(context.client)[verb](id));

  return {
    async create(context: Context, flags: Flags): Promise<void> {
      const { out, err } = context.terminal;
      const { provider, paused, idempotencyKey } = flags;
      const target = targetOf({ ...flags, input: await readInput(flags, context.terminal) });
      const request = kind.request({ provider, paused, idempotencyKey, target }, flags);
      const view = await api(context.client).create(request);
      context.print(view, () => {
        out.line(oneLine(view.id));
        kind.printOutlook?.(err, view);
      });
    },

    async list(context: Context, flags: PageFlags): Promise<void> {
      printPage<View>(context, `${noun}s`, await api(context.client).list(flags), {
        ID: (view) => view.id,
        STATE: stateOf,
        ...kind.columns,
        TARGET: (view) => targetSummary(view.target),
      });
    },

    async update(context: Context, id: string, flags: Flags): Promise<void> {
      if (Object.keys(flags).length === 0)
        throw new UsageError("say what to change; --help lists the flags");
      const input = await readInput(flags, context.terminal);
      const earlier = await api(context.client).get(id);
      const { provider, paused } = earlier;
      const target = targetOf({ ...flags, input }, earlier.target);
      const request = kind.request({ provider, paused, target }, flags, earlier);
      show(context, await api(context.client).replace(id, request));
    },

    get: showing("get"),
    pause: showing("pause"),
    resume: showing("resume"),

    async delete({ client, print, terminal }: Context, id: string): Promise<void> {
      await api(client).delete(id);
      print({ status: "deleted" }, () => terminal.err.line(`Deleted ${oneLine(id)}.`));
    },
  };
}
