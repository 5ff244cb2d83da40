import { Route, Switch } from "wouter";
import { NotFound } from "../shell/shell.js";
import { NewTaskPage } from "./new-task.js";
import { TaskList } from "./task-list.js";
import { TaskPage } from "./task-page.js";
import "./tasks.css";

export default function Tasks() {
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
