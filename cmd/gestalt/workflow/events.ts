import type { NewWorkflowEvent } from "gestaltd/client";
import type { Context } from "../context.js";
import { type InputFlags, parseParams, readInput } from "../plugin/params.js";
import { oneLine } from "../terminal/sanitize.js";

type PublishFlags = NewWorkflowEvent & InputFlags & { extension?: string[] };

export async function publish(context: Context, flags: PublishFlags): Promise<void> {
  const { param, inputFile, extension, ...fields } = flags;
  const { terminal } = context;
  const extensions = extension && parseParams(extension, "-e");
  const data = await readInput({ param, inputFile }, terminal);
  const published = await context.client.workflows.publish({ ...fields, data, extensions });
  context.print(published, () => terminal.out.line(oneLine(published.event.id)));
}
