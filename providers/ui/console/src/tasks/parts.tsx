import type { Task } from "gestaltd/client";
import { Badge } from "../ui/states.js";
import { Status } from "../ui/status.js";

export const TASKS_KEY = ["tasks"];
export const taskKey = (id: string) => [...TASKS_KEY, "one", id];

export const TaskStatus = ({ task }: { task: Task }) =>
  task.interactionId ? <Badge tone="warn">Waiting for you</Badge> : <Status of={task.status} />;

export const LineCounts = ({
  insertions,
  deletions,
}: Record<"insertions" | "deletions", number>) => (
  <span className="line-counts">
    <ins>+{insertions.toLocaleString()}</ins> <del>−{deletions.toLocaleString()}</del>
  </span>
);

export const counted = (count: number, noun: string) =>
  `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
