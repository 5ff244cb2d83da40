import type { GuardedPlugin } from "gestaltd/client";
import { ShieldCheck } from "lucide-react";
import { Link, Route, Switch } from "wouter";
import { NotFound } from "../../shell/shell.js";
import { Facts, Page, Section } from "../../ui/page.js";
import { Empty, Loaded, Notice } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { useGuardedPlugins } from "../lists.js";
import { NoAuthorization, NoLogin, type Setup, WithSetup } from "../setup.js";
import { Roster } from "./roster.js";

export default function Members() {
  return (
    <Switch>
      <Route path="/members" component={AllMembers} />
      <Route path="/members/:name">{({ name }) => <PluginMembers name={name} />}</Route>
      <Route component={NotFound} />
    </Switch>
  );
}

const othersOf = (plugin: GuardedPlugin) =>
  plugin.default === "allow" ? "May use what needs no role" : "Are refused";

const COLUMNS: Column<GuardedPlugin>[] = [
  { title: "Plugin", cell: ({ name }) => <Link href={`/members/${name}`}>{name}</Link> },
  { title: "Policy", cell: ({ authorizationPolicy }) => authorizationPolicy },
  { title: "Roles", kind: "minor", cell: ({ roles }) => roles.join(", ") },
  { title: "Non-members", cell: othersOf },
];

const Gaps = ({ login, authorization }: Setup) => (
  <>
    {!login && <NoLogin>Whoever can connect is an administrator.</NoLogin>}
    {!authorization && (
      <NoAuthorization>Members can be changed only in the config.</NoAuthorization>
    )}
  </>
);

function AllMembers() {
  const plugins = useGuardedPlugins();
  return (
    <Page title="Members" description="Who administers this daemon, and who may use each plugin.">
      <WithSetup>
        {(setup) => (
          <>
            <Gaps {...setup} />
            {setup.adminRoles ? (
              <Roster
                title="Administrators"
                roles={setup.adminRoles}
                editable={setup.authorization}
              />
            ) : (
              setup.login && (
                <Notice>
                  This daemon has no administrators, so only its management listener serves these
                  pages. To name some, set <code>server.admin.authorizationPolicy</code> in the
                  config.
                </Notice>
              )
            )}
            <Section title="Plugins with a policy">
              <Listing
                label="Plugins with a policy"
                list={plugins}
                columns={COLUMNS}
                keyOf={({ name }) => name}
                empty={<NoPolicy title="No plugin has a policy" />}
              />
            </Section>
          </>
        )}
      </WithSetup>
    </Page>
  );
}

const NoPolicy = ({ title }: { title: string }) => (
  <Empty icon={ShieldCheck} title={title}>
    A plugin is open to every subject until the config gives it an <code>authorizationPolicy</code>.
  </Empty>
);

function PluginMembers({ name }: { name: string }) {
  return (
    <Page title={name} back={{ href: "/members", label: "Members" }}>
      <Loaded query={useGuardedPlugins()}>
        {(plugins) => {
          const plugin = plugins.find((one) => one.name === name);
          if (!plugin) return <NoPolicy title="No plugin of this name has a policy" />;
          const { authorizationPolicy: Policy, roles } = plugin;
          return (
            <WithSetup>
              {(setup) => (
                <>
                  <Gaps {...setup} />
                  <Facts
                    facts={{ Policy, Roles: roles.join(", "), "Non-members": othersOf(plugin) }}
                  />
                  <Roster
                    title="Members"
                    plugin={name}
                    roles={roles}
                    editable={setup.authorization}
                  />
                </>
              )}
            </WithSetup>
          );
        }}
      </Loaded>
    </Page>
  );
}
