import {
  Activity,
  Cpu,
  ScrollText,
  SearchCheck,
  Server,
  Settings,
  ShieldCheck,
  User,
  Users,
} from "lucide-react";
import { lazy } from "react";
import { LoginGate } from "./shell/login.js";
import { mount } from "./shell/mount.js";
import { type Area, Shell } from "./shell/shell.js";

const AREAS = [
  {
    path: "/overview",
    name: "Overview",
    icon: Activity,
    view: lazy(() => import("./admin/overview/index.js")),
  },
  {
    path: "/providers",
    name: "Providers",
    icon: Server,
    view: lazy(() => import("./admin/providers/index.js")),
  },
  {
    path: "/runtimes",
    name: "Runtimes",
    icon: Cpu,
    view: lazy(() => import("./admin/runtimes/index.js")),
  },
  {
    path: "/members",
    name: "Members",
    icon: ShieldCheck,
    view: lazy(() => import("./admin/members/index.js")),
  },
  {
    path: "/groups",
    name: "Groups",
    icon: Users,
    view: lazy(() => import("./admin/groups/index.js")),
  },
  { path: "/users", name: "Users", icon: User, view: lazy(() => import("./admin/users/index.js")) },
  {
    path: "/check",
    name: "Check access",
    icon: SearchCheck,
    view: lazy(() => import("./admin/check/index.js")),
  },
  {
    path: "/audit",
    name: "Audit log",
    icon: ScrollText,
    view: lazy(() => import("./admin/audit/index.js")),
  },
  {
    path: "/settings",
    name: "Settings",
    icon: Settings,
    view: lazy(() => import("./admin/settings/index.js")),
  },
] as const satisfies Area[];

mount(
  <LoginGate admin>
    <Shell name="Gestalt admin" areas={AREAS} admin />
  </LoginGate>,
);
