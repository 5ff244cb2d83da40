import { GitBranch } from "lucide-react";
import { Route, Switch } from "wouter";
import { useVisit } from "../api/visit.js";
import { NotFound } from "../shell/shell.js";
import { Page } from "../ui/page.js";
import { Empty } from "../ui/states.js";
import { NewTaskPage } from "./new-task.js";
import { TaskList } from "./task-list.js";
import { TaskPage } from "./task-page.js";
import "./tasks.css";

export default function Tasks() {
  if (!useVisit().info.features.agent)
    return (
      <Page title="Tasks">
        <Empty icon={GitBranch} title="Tasks need an agent">
          An operator can add one under <code>providers.agent</code> in the daemon's config.
        </Empty>
      </Page>
    );
  return (
    <Switch>
      <Route path="/tasks" component={TaskList} />
      <Route path="/tasks/new" component={NewTaskPage} />
      <Route path="/tasks/:id/:tab?">
        {({ id, tab }) =>
          tab && tab !== "changes" ? <NotFound /> : <TaskPage key={id} id={id} showsDiff={!!tab} />
        }
      </Route>
      <Route component={NotFound} />
    </Switch>
  );
}
