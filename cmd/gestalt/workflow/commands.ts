import { type Command, Option } from "commander";
import { subcommand } from "../../help.js";
import { cursor, limit, type Run, repeatable, wholeNumber } from "../command.js";

const STATUSES = ["pending", "running", "succeeded", "failed", "canceled"];

type Examples = [string, ...string[]];

/** What tells the commands of schedules from those of triggers. */
interface Kind {
  readonly noun: "schedule" | "trigger";
  readonly description: string;
  /** Flags, for the examples. */
  readonly create: Examples;
  readonly update: Examples;
  /** The flags that say when it runs. `create` needs the first. */
  readonly when: [flags: string, description: string][];
}

const SCHEDULES: Kind = {
  noun: "schedule",
  description: "Run something at set times",
  create: [
    "--cron '0 9 * * 1-5' --timezone Europe/Paris --plugin notes --operation add -p text=Stand-up",
    "--cron '0 18 * * 5' --prompt 'Sum up my notes' --tool notes",
  ],
  update: ["--cron '30 9 * * 1-5'", "-p text=Retro"],
  when: [
    ["--cron <expression>", "minute, hour, day of month, month and day of week"],
    ["--timezone <zone>", "an IANA name, such as Europe/Paris (at first: UTC)"],
  ],
};

const TRIGGERS: Kind = {
  noun: "trigger",
  description: "Run something when an event is published",
  create: [
    "--type deploy.finished --plugin notes --operation add -p text=Deployed",
    "--type build.failed --source ci --prompt 'Say what went wrong'",
  ],
  update: ["--source ci", "--source ''"],
  when: [
    ["--type <type>", "the type of event"],
    ["--source <source>", "only events from this source"],
    ["--subject <subject>", "only events about this subject"],
  ],
};

export function addWorkflowCommands(program: Command, run: Run): void {
  const workflow = subcommand(
    program,
    "workflow",
    "Run operations and agent turns on a schedule or on an event",
    "gestalt workflow schedules create --cron '0 9 * * *' --plugin notes --operation list",
    "gestalt workflow events publish --type deploy.finished",
    "gestalt workflow runs list",
  );
  addDefinitions(workflow, run, SCHEDULES);
  addDefinitions(workflow, run, TRIGGERS);
  addEvents(workflow, run);
  addRuns(workflow, run);
}

function addDefinitions(workflow: Command, run: Run, kind: Kind): void {
  const { noun } = kind;
  const bodies = async () => (await import("./definitions.js"))[`${noun}s`];
  const start = `gestalt workflow ${noun}s`;
  const id = `$${noun.toUpperCase()}`;
  const lines = (verb: string, [first, ...rest]: Examples): Examples => [
    `${start} ${verb} ${first}`,
    ...rest.map((flags) => `${start} ${verb} ${flags}`),
  ];
  const creations = lines("create", kind.create);
  const group = subcommand(workflow, `${noun}s`, kind.description, creations[0], `${start} list`);

  const create = subcommand(group, "create", `Create a ${noun} and print its id`, ...creations);
  for (const [index, flag] of kind.when.entries())
    create.addOption(new Option(...flag).makeOptionMandatory(index === 0));
  targeting(create)
    .option("--provider <name>", "the workflow provider (default: the daemon's)")
    .option("--paused", "start no runs until it is resumed")
    .option("--idempotency-key <key>", `repeating a key gives the same ${noun}`)
    .action(run(async () => (await bodies()).create));

  subcommand(group, "list", `List your ${noun}s`, `${start} list`)
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  const one = (verb: "get" | "pause" | "resume" | "delete", description: string) =>
    subcommand(group, `${verb} <${noun}>`, description, `${start} ${verb} ${id}`).action(
      run(async () => (await bodies())[verb]),
    );
  one("get", `Show a ${noun}`);

  const update = subcommand(
    group,
    `update <${noun}>`,
    "Change what the flags name, and no more; '' unsets a value",
    ...lines(`update ${id}`, kind.update),
  );
  for (const flag of kind.when) update.option(...flag);
  targeting(update)
    .option("--clear-input", "drop the parameters that it has")
    .option("--clear-tools", "drop the tools that it has")
    .action(run(async () => (await bodies()).update));

  one("pause", "Start no runs until it is resumed");
  one("resume", "Start runs again, from now on");
  one("delete", `Delete a ${noun}`);
}

function targeting(command: Command): Command {
  return command
    .option("--plugin <name>", "call an operation of this plugin")
    .option("--operation <id>", "which operation")
    .option("-p, --param <key=text>", "a parameter, or key:=json (repeatable)", repeatable)
    .option("--input-file <file>", "a JSON object of parameters, or - for standard input")
    .option("--connection <name>", "which of the plugin's connections to use")
    .option("--instance <name>", "which of your stored credentials to use")
    .option("--prompt <text>", "or else give an agent this to do, in a new session")
    .option("--agent <name>", "the agent provider (at first: the daemon's)")
    .option("--model <name>", "the model (at first: the agent's)")
    .option("--tool <plugin[:operation]>", "a tool for the agent (repeatable)", repeatable)
    .option("--timeout <seconds>", "the longest that a turn may take", wholeNumber(0));
}

function addEvents(workflow: Command, run: Run): void {
  const example = "gestalt workflow events publish --type deploy.finished -p version=1.4";
  subcommand(
    subcommand(workflow, "events", "Publish events", example),
    "publish",
    "Fire every trigger that matches, and print the event's id",
    example,
    "gestalt workflow events publish --type build.failed --source ci --id build-812",
  )
    .requiredOption("--type <type>", "what happened")
    .option("--source <source>", "where it happened")
    .option("--subject <subject>", "what it happened to")
    .option("--id <id>", "repeating a source and an id starts nothing (default: a new one)")
    .option("--time <time>", "when it happened, in RFC 3339 (default: now)")
    .option("-p, --param <key=text>", "a field of its data, or key:=json (repeatable)", repeatable)
    .option("--input-file <file>", "a JSON object of data, or - for standard input")
    .option("-e, --extension <key=text>", "an extension, or key:=json (repeatable)", repeatable)
    .action(run(async () => (await import("./events.js")).publish));
}

function addRuns(workflow: Command, run: Run): void {
  const bodies = () => import("./runs.js");
  const example = "gestalt workflow runs list --status failed";
  const runs = subcommand(workflow, "runs", "See what has run, and cancel runs", example);

  subcommand(runs, "list", "List your runs, newest first", example)
    .addOption(new Option("--status <status>", "only those with this status").choices(STATUSES))
    .option("--plugin <name>", "only those that call this plugin")
    .option("--schedule <id>", "only those of this schedule")
    .option("--trigger <id>", "only those of this trigger")
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  subcommand(
    runs,
    "get <run>",
    "Show a run and its result",
    "gestalt workflow runs get $RUN",
  ).action(run(async () => (await bodies()).get));

  subcommand(
    runs,
    "cancel <run>",
    "Stop a run that is pending or running",
    "gestalt workflow runs cancel $RUN --reason 'not today'",
  )
    .option("--reason <text>", "why")
    .action(run(async () => (await bodies()).cancel));
}
