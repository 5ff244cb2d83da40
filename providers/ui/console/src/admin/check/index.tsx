import { Route, Switch } from "wouter";
import { NotFound } from "../../shell/shell.js";
import { Page, Tabs } from "../../ui/page.js";
import { NoAuthorization, NoLogin, WithSetup } from "../setup.js";
import { OperationCheck } from "./operation.js";
import { RelationshipCheck } from "./relationship.js";

const TABS = { "Plugin operation": "/check", Relationship: "/check/relationship" };

export default function Check() {
  return (
    <Switch>
      <Route path="/check">
        <CheckPage />
      </Route>
      <Route path="/check/relationship">
        <CheckPage raw />
      </Route>
      <Route component={NotFound} />
    </Switch>
  );
}

function CheckPage({ raw }: { raw?: boolean }) {
  return (
    <Page title="Check access" description="What the daemon would decide now, and why.">
      <Tabs label="Kind of check" tabs={TABS} />
      <WithSetup>
        {({ login, authorization }) => (
          <>
            {!login && <NoLogin>Only the answers for that user apply.</NoLogin>}
            {!raw && <OperationCheck />}
            {raw && authorization && <RelationshipCheck />}
            {raw && !authorization && (
              <NoAuthorization>So it has no relationships to check.</NoAuthorization>
            )}
          </>
        )}
      </WithSetup>
    </Page>
  );
}
