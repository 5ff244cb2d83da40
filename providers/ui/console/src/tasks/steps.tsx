import { Circle, CircleCheck, CircleX, LoaderCircle } from "lucide-react";
import { type Progress, STEPS, type Step } from "./progress.js";

const NAMES: Record<Step, string> = {
  checkout: "Check out",
  agent: "Agent",
  collect: "Commit",
  push: "Push",
  pull_request: "Pull request",
};
const ICONS = { waiting: Circle, running: LoaderCircle, done: CircleCheck, stopped: CircleX };

/** A task does not say whether it is to push, so those steps appear as they begin. */
const isOptional = (step: Step) => step === "push" || step === "pull_request";

export function Steps({ steps }: Pick<Progress, "steps">) {
  return (
    <ol className="task-steps" aria-label="Steps">
      {STEPS.filter((step) => steps[step] || !isOptional(step)).map((step) => {
        const state = steps[step] ?? "waiting";
        const Icon = ICONS[state];
        return (
          <li key={step} data-state={state} aria-current={state === "running" ? "step" : undefined}>
            <Icon className={state === "running" ? "spinning" : undefined} />
            {NAMES[step]}
            <span className="unseen">: {state}</span>
          </li>
        );
      })}
    </ol>
  );
}
