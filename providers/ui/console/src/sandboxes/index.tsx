import { Route, Switch } from "wouter";
import { NotFound } from "../shell/shell.js";
import { SandboxList } from "./sandbox-list.js";
import { SandboxPage, TABS } from "./sandbox-page.js";
import "./sandboxes.css";

export default function Sandboxes() {
  return (
    <Switch>
      <Route path="/sandboxes">
        <SandboxList tab="sandboxes" />
      </Route>
      <Route path="/sandboxes/snapshots">
        <SandboxList tab="snapshots" />
      </Route>
      <Route path="/sandboxes/compare">
        <SandboxList tab="compare" />
      </Route>
      <Route path="/sandboxes/:id/:tab?">
        {({ id, tab = "" }) =>
          Object.values(TABS).includes(tab) ? (
            <SandboxPage key={id} id={id} tab={tab} />
          ) : (
            <NotFound />
          )
        }
      </Route>
      <Route component={NotFound} />
    </Switch>
  );
}
