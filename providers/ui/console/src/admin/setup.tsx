import { useQuery } from "@tanstack/react-query";
import type { JsonValue } from "gestaltd/client";
import type { ReactNode } from "react";
import { client } from "../api/client.js";
import { Loaded, Notice } from "../ui/states.js";
import "./admin.css";

/** What the daemon has, so that no page asks for what it must refuse. */
export interface Setup {
  readonly login: boolean;
  readonly authorization: boolean;
  /** The roles that make an administrator. Undefined without an admin policy. */
  readonly adminRoles: readonly string[] | undefined;
}

export const ACCESS_KEY = ["admin", "access"];

export const useSettings = () =>
  useQuery({
    queryKey: ["admin", "settings"],
    queryFn: ({ signal }) => client.admin.settings({ signal }),
    staleTime: 10_000,
  });

const fieldsOf = (value: JsonValue | undefined) =>
  value && typeof value === "object" && !Array.isArray(value) ? value : {};

export function WithSetup({ children }: { children(setup: Setup): ReactNode }) {
  return (
    <Loaded query={useSettings()}>
      {({ config }) => {
        const has = (kind: string) =>
          Object.keys(fieldsOf(fieldsOf(config.providers)[kind])).length > 0;
        const { authorizationPolicy, allowedRoles } = fieldsOf(fieldsOf(config.server).admin);
        const roles = Array.isArray(allowedRoles) ? allowedRoles.map(String) : ["admin"];
        return children({
          login: has("authentication"),
          authorization: has("authorization"),
          adminRoles: authorizationPolicy ? roles : undefined,
        });
      }}
    </Loaded>
  );
}

/** `children` says what that means for the page. */
export const NoLogin = ({ children }: { children: ReactNode }) => (
  <Notice>
    This daemon has no login, so every caller is <code>user:local</code>. {children} To add a login,
    set <code>providers.authentication</code> in the config.
  </Notice>
);

export const NoAuthorization = ({ children }: { children: ReactNode }) => (
  <Notice>
    This daemon has no authorization provider. {children} To add one, set{" "}
    <code>providers.authorization</code> in the config.
  </Notice>
);
