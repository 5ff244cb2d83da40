import type { User } from "gestaltd/client";
import { UserSearch } from "lucide-react";
import { Route, Switch } from "wouter";
import { client } from "../../api/client.js";
import { usePaged } from "../../api/queries.js";
import { NotFound } from "../../shell/shell.js";
import { SelectField, TextField } from "../../ui/field.js";
import { Page } from "../../ui/page.js";
import { Empty } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { Time } from "../../ui/time.js";
import { useQueryValues } from "../address.js";
import { Who } from "../member-parts.js";
import { ACCESS_KEY, NoLogin, WithSetup } from "../setup.js";
import { NewTokenButton } from "./tokens.js";
import { KINDS, Standing, UserPage } from "./user.js";

export default function Users() {
  return (
    <Switch>
      <Route path="/users" component={UserList} />
      <Route path="/users/:id">{({ id }) => <UserPage key={id} id={id} />}</Route>
      <Route component={NotFound} />
    </Switch>
  );
}

const COLUMNS: Column<User>[] = [
  { title: "Name", cell: (user) => <Who member={user} href={`/users/${user.subjectId}`} /> },
  { title: "Kind", kind: "minor", cell: ({ subjectKind }) => KINDS[subjectKind] },
  { title: "Status", cell: (user) => <Standing user={user} /> },
  { title: "Created", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} /> },
];

function UserList() {
  const [{ search = "", kind, status = "" }, change] = useQueryValues();
  const filters = {
    search: search.trim() || undefined,
    subjectKind: (["user", "service_account"] as const).find((one) => one === kind),
    disabled: status ? status === "disabled" : undefined,
  };
  const list = usePaged([...ACCESS_KEY, "users", filters], (cursor, signal) =>
    client.admin.users.list({ ...filters, cursor }, { signal }),
  );
  const set =
    (name: string) =>
    ({ target }: { target: { value: string } }) =>
      change({ [name]: target.value }, { replace: true });
  return (
    <Page title="Users" description="People and service accounts." actions={<NewTokenButton />}>
      <WithSetup>
        {({ login }) => !login && <NoLogin>Other users and their tokens need one.</NoLogin>}
      </WithSetup>
      <search className="filters">
        <TextField
          type="search"
          label="Search"
          placeholder="Name, address or ID"
          maxLength={256}
          value={search}
          onChange={set("search")}
        />
        <SelectField label="Kind" value={filters.subjectKind ?? ""} onChange={set("kind")}>
          <option value="">Any</option>
          <option value="user">People</option>
          <option value="service_account">Service accounts</option>
        </SelectField>
        <SelectField label="Status" value={status} onChange={set("status")}>
          <option value="">Any</option>
          <option value="active">Active</option>
          <option value="disabled">Disabled</option>
        </SelectField>
      </search>
      <Listing
        label="Users"
        list={list}
        columns={COLUMNS}
        keyOf={({ subjectId }) => subjectId}
        empty={
          <Empty icon={UserSearch} title="No users found">
            A person is listed from their first login or grant, and a service account from its first
            token.
          </Empty>
        }
      />
    </Page>
  );
}
