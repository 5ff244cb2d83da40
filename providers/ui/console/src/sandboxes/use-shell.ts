import { useQueryClient } from "@tanstack/react-query";
import { useEffect, useRef, useState } from "react";
import { client, messageOf } from "../api/client.js";
import { appended, EMPTY_LOG, type LogPart } from "../ui/log-text.js";
import { endingOf, sandboxKey } from "./names.js";

const PAINT_MS = 50;

/** Runs one command at a time, into one log. Hanging up is what kills a command. */
export function useShell(id: string) {
  const queries = useQueryClient();
  const written = useRef(EMPTY_LOG);
  const timer = useRef<ReturnType<typeof setTimeout>>(undefined);
  const [log, setLog] = useState(EMPTY_LOG);
  const [running, setRunning] = useState<AbortController>();
  const [ending, setEnding] = useState("");
  useEffect(() => {
    if (!running) return;
    const warn = (event: Event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    return () => {
      removeEventListener("beforeunload", warn);
      running.abort();
    };
  }, [running]);

  function write(part: LogPart) {
    written.current = appended(written.current, [part]);
    timer.current ??= setTimeout(() => {
      timer.current = undefined;
      setLog(written.current);
    }, PAINT_MS);
  }

  function end(text: string, tone: "muted" | "bad") {
    const isMidLine = !written.current.parts.at(-1)?.text.endsWith("\n");
    write({ text: `${isMidLine ? "\n" : ""}${text}\n`, tone });
    setEnding(text);
  }

  async function run(command: string, background: boolean) {
    const stopper = new AbortController();
    const { signal } = stopper;
    setRunning(stopper);
    write({
      text: `${written.current.parts.length > 0 ? "\n" : ""}$ ${command}\n`,
      tone: "strong",
    });
    try {
      if (background)
        return end(
          endingOf(await client.sandboxes.exec(id, { command, background }, { signal })),
          "muted",
        );
      for await (const output of client.sandboxes.stream(id, { command }, { signal })) {
        if (output.type === "exit") end(endingOf(output), output.exitCode === 0 ? "muted" : "bad");
        else write({ text: output.data, tone: output.type === "stderr" ? "bad" : undefined });
      }
    } catch (error) {
      if (signal.aborted) end("Stopped", "muted");
      else end(messageOf(error), "bad");
    } finally {
      setRunning(undefined);
      void queries.invalidateQueries({ queryKey: sandboxKey(id) });
    }
  }

  return { log, ending, run, stop: running && (() => running.abort()) };
}
