import { type Command, Option } from "commander";
import { subcommand } from "../../help.js";
import { cursor, limit, type Run, repeatable, wholeNumber } from "../command.js";

const STATUSES = ["pending", "processing", "completed", "failed", "canceled"];
const WAIT = ["--wait", "watch it to its end"] as const;

export function addTaskCommands(program: Command, run: Run): void {
  const bodies = () => import("./tasks.js");
  const task = subcommand(
    program,
    "task",
    "Have an agent work on a git repository",
    "TASK=$(gestalt task create 'Fix the typos' --repository acme/docs --agent codex)",
    "gestalt task watch $TASK",
    "gestalt task diff $TASK | git apply",
  );

  subcommand(
    task,
    "create <prompt>",
    "Start a task and print its id",
    "gestalt task create 'Fix the typos' --repository acme/docs --agent codex --wait",
    "gestalt task create 'Add a test' --repository acme/app --branch next --pull-request",
  )
    .requiredOption("-r, --repository <repository>", "a git URL, or owner/repo on GitHub")
    .option("--agent <name>", "a coding agent or an agent provider (default: the daemon's)")
    .option("--model <model>", "the model (default: the agent's)")
    .option("--branch <name>", "the branch to start from (default: the repository's)")
    .option("--new-branch <name>", "the task's own branch (default: gestalt/task-…)")
    .option("--push", "push the task's branch")
    .option("--pull-request", "push it, and open a pull request on GitHub")
    .option("--title <title>", "for the commit and the pull request (default: the first line)")
    .option("--tool <plugin[:operation]>", "a tool for the agent (repeatable)", repeatable)
    .option("--idempotency-key <key>", "repeating a key gives the same task")
    .option(...WAIT)
    .action(run(async () => (await bodies()).create));

  subcommand(task, "list", "List your tasks, newest first", "gestalt task list --status failed")
    .addOption(new Option("--status <status>", "only those with this status").choices(STATUSES))
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  subcommand(task, "get <task>", "Show a task", "gestalt task get $TASK").action(
    run(async () => (await bodies()).get),
  );

  subcommand(
    task,
    "watch <task>",
    "Follow a task to its end, and answer what it asks",
    "gestalt task watch $TASK",
  )
    .option("--after <seq>", "leave out the events up to this one", wholeNumber(0))
    .action(run(async () => (await bodies()).watch));

  subcommand(
    task,
    "diff <task>",
    "Print what a task has changed, as a patch",
    "gestalt task diff $TASK | git apply",
  ).action(run(async () => (await bodies()).diff));

  subcommand(
    task,
    "message <task> <prompt>",
    "Give a task's agent more to do, on the same branch",
    "gestalt task message $TASK 'Update the changelog too' --wait",
  )
    .option("--idempotency-key <key>", "repeating a key sends the message once")
    .option(...WAIT)
    .action(run(async () => (await bodies()).message));

  subcommand(
    task,
    "cancel <task>",
    "Stop a task, and keep its work so far",
    "gestalt task cancel $TASK --reason 'wrong repository'",
  )
    .option("--reason <text>", "why")
    .action(run(async () => (await bodies()).cancel));

  subcommand(
    task,
    "retry <task>",
    "Take up a failed or canceled task where it stopped",
    "gestalt task retry $TASK --wait",
  )
    .option(...WAIT)
    .action(run(async () => (await bodies()).retry));
}
