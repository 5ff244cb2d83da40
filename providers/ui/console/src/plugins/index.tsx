import { Route, Switch } from "wouter";
import { NotFound } from "../shell/shell.js";
import { Page } from "../ui/page.js";
import { Loaded } from "../ui/states.js";
import { usePlugins } from "./catalog.js";
import { PluginList } from "./list.js";
import { OperationPage } from "./operation.js";
import { PluginPage } from "./plugin.js";
import "./plugins.css";

export default function Plugins() {
  return (
    <Switch>
      <Route path="/plugins" component={PluginList} />
      <Route path="/plugins/:name">{({ name }) => <Named name={name} view={PluginPage} />}</Route>
      <Route path="/plugins/:name/try">
        {({ name }) => <Named name={name} view={OperationPage} />}
      </Route>
      <Route component={NotFound} />
    </Switch>
  );
}

function Named({ name, view: View }: { name: string; view: typeof PluginPage }) {
  const plugins = usePlugins();
  const plugin = plugins.data?.find((one) => one.name === name);
  if (plugin) return <View key={name} plugin={plugin} />;
  return (
    <Page title={name} back={{ href: "/plugins", label: "Plugins" }}>
      <Loaded query={plugins}>
        {() => <p className="muted">There is no plugin of this name that you may use.</p>}
      </Loaded>
    </Page>
  );
}
