import { type Command, Option } from "commander";
import { subcommand } from "../../help.js";
import type { Run } from "../command.js";

export function addMcpCommand(program: Command, run: Run): void {
  subcommand(
    program,
    "mcp",
    "Serve the daemon's tools to an MCP client on standard input and output",
    "gestalt mcp",
    "gestalt mcp --mode search --url https://gestalt.example.com",
  )
    .addOption(
      new Option("--mode <mode>", "offer only tools that search, describe and call").choices([
        "search",
      ]),
    )
    .action(run(async () => (await import("./bridge.js")).bridge));
}
