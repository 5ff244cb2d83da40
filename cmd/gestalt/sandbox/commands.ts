import { type Command, InvalidArgumentError, Option } from "commander";
import { subcommand } from "../../help.js";
import { cursor, limit, type Run, repeatable, wholeNumber } from "../command.js";

const STATUSES = ["provisioning", "ready", "running", "idle", "suspended", "failed", "terminated"];

function pair(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("It must look like NAME=value.");
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

/** The daemon reads a number as seconds, and checks any other text. */
const duration = (text: string) => (/^\d+(\.\d+)?$/.test(text) ? Number(text) : text);

function amount(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a number, such as 15 or 0.25.");
}

/** The flags that bear on where a sandbox goes. */
function withPlacementFlags(command: Command): Command {
  const choice = (flags: string, help: string, choices: string) =>
    new Option(flags, help).choices(choices.split(" "));
  return command
    .option("--provider <name>", "the runtime (default: the daemon's, or the one that it picks)")
    .option("--image <image>", "a container image, if the runtime has those")
    .option("--template <name>", "a template, if the runtime has those")
    .option("--allow-host <host>", "a host that it may reach (repeatable)", repeatable)
    .option("--idle-timeout <duration>", "suspend it when unused for this long", duration)
    .option("--ttl <duration>", "end it after this long, such as 90m", duration)
    .option("--task <text>", "what it is for")
    .addOption(
      choice(
        "--workload <kind>",
        "the kind of work",
        "general coding preview browser validation long_running",
      ),
    )
    .addOption(
      choice(
        "--mode <mode>",
        "how to pick a runtime",
        "balanced fastest cheapest resilient pinned",
      ),
    )
    .option("--allow-provider <name>", "pick only among these (repeatable)", repeatable)
    .option("--max-cost-usd <amount>", "the most that its whole life may cost", amount)
    .option("--max-startup-ms <ms>", "the longest measured start-up time", amount)
    .addOption(choice("--runtime <language>", "it must have this", "node python shell"))
    .option("--package-install", "it must have a package manager")
    .option("--public-preview", "its ports must be able to have URLs")
    .option("--browser", "it must have a browser")
    .option("--desktop", "it must have a desktop")
    .addOption(
      choice(
        "--persistence-level <level>",
        "medium suspends; high also snapshots",
        "low medium high",
      ),
    )
    .option("--timeout-minutes <minutes>", "how long the work may take", amount)
    .addOption(choice("--isolation <kind>", "the weakest that will do", "process container vm"))
    .option("--allow-open-network", "admit runtimes that cannot limit its hosts");
}

export function addSandboxCommands(program: Command, run: Run): void {
  const sandbox = subcommand(
    program,
    "sandbox",
    "Run commands on a computer that is safe to break",
    "BOX=$(gestalt sandbox create)",
    "gestalt sandbox exec $BOX -- uname -a",
    "gestalt sandbox rm $BOX",
  );
  addLifecycle(sandbox, run);
  addWork(sandbox, run);
  addSnapshots(sandbox, run);
  addSharing(sandbox, run);
  addRecords(sandbox, run);
  addCompare(sandbox, run);
}

function addLifecycle(sandbox: Command, run: Run): void {
  const bodies = () => import("./lifecycle.js");
  withPlacementFlags(
    subcommand(
      sandbox,
      "create",
      "Create a sandbox and print its id",
      "BOX=$(gestalt sandbox create --ttl 2h --allow-host pypi.org)",
      "BOX=$(gestalt sandbox create --mode fastest --runtime node)",
      "FORK=$(gestalt sandbox create --snapshot $SNAPSHOT)",
    ),
  )
    .option("--snapshot <id>", "start with the files of this snapshot")
    .option("-e, --env <NAME=value>", "a variable for every command (repeatable)", pair)
    .option("--session <id>", "end it with this agent session")
    .addOption(
      new Option("--cleanup <mode>", "with disabled, it outlasts its session").choices([
        "enabled",
        "disabled",
      ]),
    )
    .option("--metadata <key=value>", "a label of your own (repeatable)", pair)
    .option("--idempotency-key <key>", "repeating a key gives the same sandbox")
    .action(run(async () => (await bodies()).create));

  withPlacementFlags(
    subcommand(
      sandbox,
      "recommend",
      "Say which runtime a sandbox would go to, and why",
      "gestalt sandbox recommend --mode cheapest --runtime python --timeout-minutes 15",
    ),
  ).action(run(async () => (await import("./routing.js")).recommend));

  subcommand(sandbox, "list", "List your sandboxes", "gestalt sandbox list --status suspended")
    .addOption(new Option("--status <status>", "only those with this status").choices(STATUSES))
    .option("--session <id>", "only those of this agent session")
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));

  subcommand(sandbox, "get <sandbox>", "Show a sandbox", "gestalt sandbox get $BOX").action(
    run(async () => (await bodies()).get),
  );
  subcommand(
    sandbox,
    "suspend <sandbox>",
    "End a sandbox's processes, and keep its files",
    "gestalt sandbox suspend $BOX",
  ).action(run(async () => (await bodies()).suspend));
  subcommand(
    sandbox,
    "resume <sandbox>",
    "Resume a suspended sandbox, as its next command would",
    "gestalt sandbox resume $BOX",
  ).action(run(async () => (await bodies()).resume));
  subcommand(
    sandbox,
    "rm <sandbox...>",
    "End sandboxes, and remove their files",
    "gestalt sandbox rm $BOX",
  ).action(run(async () => (await bodies()).remove));
}

function addWork(sandbox: Command, run: Run): void {
  const bodies = () => import("./exec.js");
  const withCommandFlags = (command: Command) =>
    command
      .option("--cwd <folder>", "where it starts (default: the workdir)")
      .option("-e, --env <NAME=value>", "a variable (repeatable)", pair)
      .option("--timeout <duration>", "kill it after this long, such as 30s", duration)
      .option("--no-auto-resume", "fail if the sandbox is suspended");

  withCommandFlags(
    subcommand(
      sandbox,
      "exec <sandbox> [argv...]",
      "Run a command, stream its output, and exit with its code",
      "gestalt sandbox exec $BOX -- ls -la",
      "gestalt sandbox exec $BOX -c 'make 2>&1 | tail'",
      "tar c src | gestalt sandbox exec $BOX -- tar x",
    ),
  )
    .showHelpAfterError("A program and its arguments go after --. Add --help for examples.")
    .option("-c, --command <line>", "a line for sh, in place of argv")
    .option("-n, --no-stdin", "leave standard input unread")
    .option("--background", "leave it running, and print its pid")
    .action(run(async () => (await bodies()).exec));

  withCommandFlags(
    subcommand(
      sandbox,
      "run <sandbox> [file]",
      "Run Node, Python or shell code, from a local file, --code or standard input",
      "gestalt sandbox run $BOX report.py",
      "gestalt sandbox run $BOX --runtime node --code 'console.log(6 * 7)'",
    ),
  )
    .addOption(
      new Option("--runtime <language>", "(default: by the file's ending)").choices([
        "node",
        "python",
        "shell",
      ]),
    )
    .option("--code <text>", "the code, in place of a file")
    .option("-i, --stdin", "read standard input to its end, and give it to the code as text")
    .action(run(async () => (await bodies()).runCode));

  subcommand(
    sandbox,
    "cp <from> <to>",
    "Copy a file into or out of a sandbox; - is standard input or output",
    "gestalt sandbox cp data.csv $BOX:input/",
    "gestalt sandbox cp $BOX:report.pdf .",
    "gestalt sandbox cp $BOX:log.txt - | tail",
  ).action(run(async () => (await import("./copy.js")).copy));

  subcommand(sandbox, "ls <sandbox> [folder]", "List a folder", "gestalt sandbox ls $BOX src")
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await import("./records.js")).listFolder));
}

function addCompare(sandbox: Command, run: Run): void {
  subcommand(
    sandbox,
    "compare",
    "Time the same work on each runtime, in real sandboxes",
    "gestalt sandbox compare --samples 10",
    "gestalt sandbox compare --kind package_install --runtime python",
  )
    .addOption(
      new Option("--kind <kind>", "what to time (default: cold_start)").choices([
        ...["cold_start", "stream_response", "package_install"],
        ...["preview_launch", "long_session"],
      ]),
    )
    .option("--provider <name>", "a runtime to test (repeatable; default: all)", repeatable)
    .option("--samples <count>", "for each runtime (default: 5)", wholeNumber(1, 50))
    .option("--timeout <duration>", "report what there is after this long (default: 4m)", duration)
    .addOption(
      new Option("--runtime <language>", "of the installer or server").choices(["node", "python"]),
    )
    .option("--package <name>", "install this from a registry, in place of the test's own")
    .option("--allow-host <host>", "a host that the installer may reach (repeatable)", repeatable)
    .option("--session-length <duration>", "for long_session (default: 5s)", duration)
    .action(run(async () => (await import("./compare.js")).compare));
}

function addSnapshots(sandbox: Command, run: Run): void {
  const bodies = () => import("./snapshots.js");
  subcommand(
    sandbox,
    "snapshot <sandbox>",
    "Keep a sandbox's files to fork from, and print the snapshot's id",
    "SNAPSHOT=$(gestalt sandbox snapshot $BOX)",
  ).action(run(async () => (await bodies()).create));

  const snapshots = subcommand(
    sandbox,
    "snapshots",
    "List and remove snapshots",
    "gestalt sandbox snapshots list",
  );
  subcommand(snapshots, "list", "List your snapshots", "gestalt sandbox snapshots list")
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).list));
  subcommand(
    snapshots,
    "rm <snapshot>",
    "Remove a snapshot",
    "gestalt sandbox snapshots rm $SNAPSHOT",
  ).action(run(async () => (await bodies()).remove));
}

function addSharing(sandbox: Command, run: Run): void {
  const bodies = () => import("./sharing.js");
  subcommand(
    sandbox,
    "url <sandbox>",
    "Print a URL for a port; whoever has it reaches the port",
    "gestalt sandbox exec $BOX --background -- python3 -m http.server 8000",
    "gestalt sandbox url $BOX 8000",
  )
    .argument("<port>", "a port that a server in the sandbox listens on", wholeNumber(1, 65_535))
    .action(run(async () => (await bodies()).url));

  const refs = subcommand(
    sandbox,
    "refs",
    "Let others use a sandbox without owning it",
    "gestalt sandbox refs create $BOX",
  );
  subcommand(
    refs,
    "create <sandbox>",
    "Print a ref, which whoever has it uses in place of the sandbox's id",
    "REF=$(gestalt sandbox refs create $BOX)",
  ).action(run(async () => (await bodies()).createRef));
  subcommand(
    refs,
    "revoke <sandbox> <ref-id>",
    "Revoke a ref",
    "gestalt sandbox refs revoke $BOX $REF_ID",
  ).action(run(async () => (await bodies()).revokeRef));
}

function addRecords(sandbox: Command, run: Run): void {
  const bodies = () => import("./records.js");
  subcommand(
    sandbox,
    "metrics <sandbox>",
    "Show what has been measured of a sandbox",
    "gestalt sandbox metrics $BOX",
  ).action(run(async () => (await bodies()).metrics));
  subcommand(
    sandbox,
    "transcript <sandbox>",
    "Show a sandbox's commands, messages and changes of state",
    "gestalt sandbox transcript $BOX",
  )
    .addOption(limit())
    .addOption(cursor())
    .action(run(async () => (await bodies()).transcript));
  subcommand(
    sandbox,
    "runtimes",
    "List the runtimes, with their health and what each can do",
    "gestalt sandbox runtimes",
  ).action(run(async () => (await bodies()).runtimes));
}
