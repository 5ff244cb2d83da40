import { useQueryClient } from "@tanstack/react-query";
import type { Task } from "gestaltd/client";
import { useEffect, useRef, useState } from "react";
import { client } from "../api/client.js";
import { taskKey } from "./parts.js";
import { advanced, NO_PROGRESS } from "./progress.js";

const PAINT_MS = 50;

/** Follows one task's stream from its start, and again whenever the task is taken up after an end. */
export function useProgress({ id, lastSeq }: Task) {
  const queries = useQueryClient();
  const read = useRef(NO_PROGRESS);
  const [progress, setProgress] = useState(NO_PROGRESS);
  const [endedAt, setEndedAt] = useState(0);
  const [error, setError] = useState<unknown>();
  const isDue = lastSeq > endedAt && !error;

  useEffect(() => {
    if (!isDue) return;
    const leaving = new AbortController();
    const { signal } = leaving;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isStale = false;
    function paint() {
      timer = undefined;
      setProgress(read.current);
      if (isStale) void queries.invalidateQueries({ queryKey: taskKey(id), exact: true });
      isStale = false;
    }
    async function follow() {
      const after = Math.max(endedAt, read.current.seq);
      for await (const event of client.tasks.stream(id, { after, signal })) {
        read.current = advanced(read.current, event);
        isStale ||= event.type.startsWith("task.") && event.type !== "task.log";
        if (timer === undefined) timer = setTimeout(paint, PAINT_MS);
      }
      setEndedAt(read.current.seq);
    }
    follow().catch((failure) => signal.aborted || setError(failure));
    return () => leaving.abort();
  }, [id, isDue, endedAt, queries]);

  return { progress, error, retry: () => setError(undefined) };
}
