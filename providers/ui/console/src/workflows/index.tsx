import { Redirect, Route, Switch } from "wouter";
import { NotFound } from "../shell/shell.js";
import { Page } from "../ui/page.js";
import { DefinitionList, DefinitionPage, EditPage, type Kind } from "./definitions.js";
import type { Definition } from "./parts.js";
import { RunPage } from "./run-page.js";
import { RunList } from "./runs.js";
import { SCHEDULES } from "./schedules.js";
import { TRIGGERS } from "./triggers.js";
import "./workflows.css";

function Definitions<View extends Definition>({ kind }: { kind: Kind<View> }) {
  const { path } = kind;
  return (
    <Switch>
      <Route path={path}>
        <DefinitionList kind={kind} />
      </Route>
      <Route path={`${path}/new`}>
        <Page title={`New ${kind.noun}`} back={{ href: path, label: kind.title }}>
          <kind.Form />
        </Page>
      </Route>
      <Route path={`${path}/:id`}>
        {({ id }) => <DefinitionPage key={id} kind={kind} id={id} />}
      </Route>
      <Route path={`${path}/:id/edit`}>
        {({ id }) => <EditPage key={id} kind={kind} id={id} />}
      </Route>
      <Route component={NotFound} />
    </Switch>
  );
}

export default function Workflows() {
  return (
    <Switch>
      <Route path="/workflows">
        <Redirect to={SCHEDULES.path} replace />
      </Route>
      <Route path="/workflows/schedules/*?">
        <Definitions key="schedules" kind={SCHEDULES} />
      </Route>
      <Route path="/workflows/triggers/*?">
        <Definitions key="triggers" kind={TRIGGERS} />
      </Route>
      <Route path="/workflows/runs" component={RunList} />
      <Route path="/workflows/runs/:id">{({ id }) => <RunPage key={id} id={id} />}</Route>
      <Route component={NotFound} />
    </Switch>
  );
}
