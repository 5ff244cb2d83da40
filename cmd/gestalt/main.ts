import { CommanderError } from "commander";
import { createProgram } from "./program.js";

// A reader that has had enough, such as `head`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") process.exit();
  process.stderr.write(`error: cannot write the output: ${error.message}\n`);
  process.exit(1);
});
// Progress that nobody reads must not stop the result.
process.stderr.on("error", () => {});

try {
  await createProgram(process).parseAsync();
} catch (error) {
  // A command's body reports its own failure.
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? 0 : 2;
}
