import { type Command, type Help, Option } from "commander";
import { examples, subcommand } from "../../help.js";
import { cursor, limit, type Run, repeatable, wholeNumber } from "../command.js";

const STATES = ["active", "archived"];
const STATUSES = ["pending", "running", "waiting_for_input", "succeeded", "failed", "canceled"];
const TOOL_HELP = "a tool to add to the read-only ones (repeatable)";

const after = () =>
  new Option("--after <seq>", "only events after this one").argParser(wholeNumber(0));

export function addAgentCommands(program: Command, run: Run): void {
  const agent = subcommand(
    program,
    "agent",
    "Chat with an agent, or script its sessions and turns",
    "gestalt agent --tool notes",
    "gestalt agent --continue",
    "gestalt agent turns create $SESSION --message 'call notes.list {}' --wait",
  );
  addChat(agent, run);
  addSessions(agent, run);
  addEvents(addTurns(agent, run), run);
  addInteractions(agent, run);
}

/** A default subcommand, since flags of `agent` itself would claim those of its other subcommands. */
function addChat(agent: Command, run: Run): void {
  const chat = agent
    .command("chat", { isDefault: true })
    .description("Chat with an agent; the default, so the word may be left out")
    .addHelpText(
      "after",
      examples("gestalt agent chat --tool notes:add", "echo 'call notes.list' | gestalt agent"),
    )
    .option("--provider <name>", "the agent provider (default: the daemon's)")
    .option("--model <name>", "the model (default: the session's or the provider's)")
    .addOption(new Option("--session <id>", "go on with this session").conflicts("provider"))
    .addOption(new Option("--continue", "go on with the session used last").conflicts("session"))
    .option("--system <text>", "a system message (repeatable)", repeatable)
    .option("--message <text>", "a message to begin with (repeatable)", repeatable)
    .option("--tool <plugin[:operation]>", TOOL_HELP, repeatable)
    .allowExcessArguments()
    .hook("preAction", ({ args: [word] }) => {
      if (word !== undefined)
        agent.error(`error: unknown command '${word}'; to say it, use --message`);
    })
    .action(run(async () => (await import("../chat/start.js")).chat));

  const { visibleOptions } = agent.createHelp();
  agent.configureHelp({
    ...agent.configureHelp(),
    visibleOptions(this: Help, command) {
      return [...(command === agent ? chat.options : []), ...visibleOptions.call(this, command)];
    },
  });
}

function addSessions(agent: Command, run: Run): void {
  const bodies = () => import("./sessions.js");
  const sessions = subcommand(
    agent,
    "sessions",
    "Create, find and share conversations",
    "gestalt agent sessions create",
    "gestalt agent sessions list --state active",
  );

  subcommand(
    sessions,
    "create",
    "Start a session and print its id",
    "SESSION=$(gestalt agent sessions create --client-ref groceries)",
  )
    .option("--provider <name>", "the agent provider (default: the daemon's)")
    .option("--model <name>", "the model of its turns (default: the provider's)")
    .option("--client-ref <text>", "a label of your own")
    .option("--idempotency-key <key>", "repeating a key gives the same session")
    .action(run(async () => (await bodies()).create));

  subcommand(
    sessions,
    "list",
    "List your sessions, and those shared with you",
    "gestalt agent sessions list --state active",
  )
    .addOption(
      new Option("--owner <whose>", "only yours, or only others'").choices(["me", "others"]),
    )
    .option("--provider <name>", "only those of this provider")
    .addOption(new Option("--state <state>", "only those in this state").choices(STATES))
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  subcommand(
    sessions,
    "get <session>",
    "Show a session",
    "gestalt agent sessions get $SESSION",
  ).action(run(async () => (await bodies()).get));

  subcommand(
    sessions,
    "update <session>",
    "Relabel, archive or reopen a session",
    "gestalt agent sessions update $SESSION --state archived",
  )
    .option("--client-ref <text>", "a label of your own")
    .addOption(new Option("--state <state>", "an archived one takes no turns").choices(STATES))
    .action(run(async () => (await bodies()).update));

  subcommand(
    sessions,
    "transcript <session>",
    "Print the whole conversation",
    "gestalt agent sessions transcript $SESSION",
  ).action(run(async () => (await import("./transcript.js")).ofSession));

  addSharing(sessions, run);
}

function addSharing(sessions: Command, run: Run): void {
  const bodies = () => import("./sharing.js");
  const withMember = (command: Command) =>
    command
      .option("--email <address>", "the user with this address")
      .option("--subject <id>", "a subject, such as service_account:ci")
      .option("--group <name>", "everyone in this group");

  withMember(
    subcommand(
      sessions,
      "share <session>",
      "Let another read a session, or take part in it",
      "gestalt agent sessions share $SESSION --email bob@example.com",
      "gestalt agent sessions share $SESSION --group eng --role editor",
    ),
  )
    .addOption(
      new Option("--role <role>", "an editor may also start turns")
        .choices(["viewer", "editor"])
        .default("viewer"),
    )
    .action(run(async () => (await bodies()).share));

  withMember(
    subcommand(
      sessions,
      "unshare <session>",
      "Take a member out of a session",
      "gestalt agent sessions unshare $SESSION --email bob@example.com",
    ),
  ).action(run(async () => (await bodies()).unshare));

  subcommand(
    sessions,
    "members <session>",
    "List whom a session is shared with",
    "gestalt agent sessions members $SESSION",
  ).action(run(async () => (await bodies()).members));
}

function addTurns(agent: Command, run: Run): Command {
  const bodies = () => import("./turns.js");
  const turns = subcommand(
    agent,
    "turns",
    "Send messages and follow the agent's work",
    "gestalt agent turns create $SESSION --message 'Hello' --wait",
    "gestalt agent turns list $SESSION",
  );

  subcommand(
    turns,
    "create <session>",
    "Start a turn and print its id, or stream it with --wait",
    "gestalt agent turns create $SESSION --message 'call notes.list {}' --wait",
    `gestalt agent turns create $SESSION --tool notes:add --wait \\\n    --message 'call notes.add {"text": "Buy milk"}'`,
  )
    .option("--message <text>", "a user message (repeatable)", repeatable)
    .option("--system <text>", "a system message (repeatable)", repeatable)
    .option("--tool <plugin[:operation]>", TOOL_HELP, repeatable)
    .option("--model <name>", "the model (default: the session's)")
    .option("--idempotency-key <key>", "repeating a key gives the same turn")
    .option("--input <file>", "the request as JSON, or - for standard input")
    .option("--wait", "stream the turn to its end; exit 1 unless it succeeds")
    .action(run(async () => (await bodies()).create));

  subcommand(
    turns,
    "list <session>",
    "List a session's turns",
    "gestalt agent turns list $SESSION --status failed",
  )
    .addOption(new Option("--status <status>", "only those with this status").choices(STATUSES))
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  subcommand(turns, "get <turn>", "Show a turn", "gestalt agent turns get $TURN").action(
    run(async () => (await bodies()).get),
  );

  subcommand(
    turns,
    "cancel <turn>",
    "Stop a turn",
    "gestalt agent turns cancel $TURN --reason 'wrong session'",
  )
    .option("--reason <text>", "why, for the record")
    .action(run(async () => (await bodies()).cancel));

  subcommand(
    turns,
    "transcript <turn>",
    "Print a turn's messages, tool calls and answer",
    "gestalt agent turns transcript $TURN",
  ).action(run(async () => (await import("./transcript.js")).ofTurn));

  return turns;
}

function addEvents(turns: Command, run: Run): void {
  const bodies = () => import("./events.js");
  const events = subcommand(
    turns,
    "events",
    "Read a turn's event log",
    "gestalt agent turns events stream $TURN",
  );

  subcommand(
    events,
    "list <turn>",
    "List the events so far",
    "gestalt agent turns events list $TURN --after 10 --limit 5",
  )
    .addOption(after())
    .addOption(limit())
    .action(run(async () => (await bodies()).list));

  subcommand(
    events,
    "stream <turn>",
    "Print events, one a line, until the turn ends",
    "gestalt agent turns events stream $TURN --format json",
  )
    .addOption(after())
    .addOption(
      new Option("--until <end>", "whether to stop when the turn waits for a person").choices([
        "terminal",
        "blocked_or_terminal",
      ]),
    )
    .action(run(async () => (await bodies()).stream));
}

function addInteractions(agent: Command, run: Run): void {
  const bodies = () => import("./interactions.js");
  const interactions = subcommand(
    agent,
    "interactions",
    "Answer a turn's approvals and questions",
    "gestalt agent interactions list $TURN",
    "gestalt agent interactions resolve $TURN $INTERACTION --approve",
  );

  subcommand(
    interactions,
    "list <turn>",
    "List what a turn has asked",
    "gestalt agent interactions list $TURN",
  ).action(run(async () => (await bodies()).list));

  subcommand(
    interactions,
    "resolve <turn> <interaction>",
    "Approve or deny a tool call, or answer a question",
    "gestalt agent interactions resolve $TURN $INTERACTION --approve",
    "gestalt agent interactions resolve $TURN $INTERACTION --deny --reason 'wrong note'",
    "gestalt agent interactions resolve $TURN $INTERACTION --response 'the blue one'",
  )
    .addOption(new Option("--approve", "let the call run").conflicts(["deny", "reason"]))
    .option("--for-session", "with --approve: do not ask again for this tool in this session")
    .addOption(new Option("--deny", "refuse the call").conflicts("forSession"))
    .option("--reason <text>", "with --deny: what the model is told")
    .addOption(
      new Option("--response <text>", "the answer to a question").conflicts([
        "approve",
        "deny",
        "forSession",
        "reason",
      ]),
    )
    .action(run(async () => (await bodies()).resolve));
}
