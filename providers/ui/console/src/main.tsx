import {
  Blocks,
  BookOpen,
  Box,
  CalendarClock,
  GitBranch,
  KeyRound,
  MessageSquare,
} from "lucide-react";
import { lazy } from "react";
import { LoginGate } from "./shell/login.js";
import { mount } from "./shell/mount.js";
import { type Area, Shell } from "./shell/shell.js";

const AREAS = [
  {
    path: "/chat",
    name: "Chat",
    icon: MessageSquare,
    view: lazy(() => import("./chat/index.js")),
    needs: {
      feature: "agent",
      advice: "To chat, add an entry to providers.agent in the daemon's config.",
    },
  },
  {
    path: "/plugins",
    name: "Plugins",
    icon: Blocks,
    view: lazy(() => import("./plugins/index.js")),
  },
  {
    path: "/tasks",
    name: "Tasks",
    icon: GitBranch,
    view: lazy(() => import("./tasks/index.js")),
    needs: {
      feature: "tasks",
      advice:
        "Tasks need an entry in both providers.agent and runtime.providers of the daemon's config.",
    },
  },
  {
    path: "/sandboxes",
    name: "Sandboxes",
    icon: Box,
    view: lazy(() => import("./sandboxes/index.js")),
    needs: {
      feature: "sandboxes",
      advice: "For sandboxes, add an entry to runtime.providers in the daemon's config.",
    },
  },
  {
    path: "/workflows",
    name: "Workflows",
    icon: CalendarClock,
    view: lazy(() => import("./workflows/index.js")),
    needs: {
      feature: "workflow",
      advice:
        "For schedules and triggers, add an entry to providers.workflow in the daemon's config.",
    },
  },
  {
    path: "/tokens",
    name: "API tokens",
    icon: KeyRound,
    view: lazy(() => import("./tokens/index.js")),
  },
  {
    path: "/reference",
    name: "API reference",
    icon: BookOpen,
    view: lazy(() => import("./reference/index.js")),
  },
] as const satisfies Area[];

mount(
  <LoginGate>
    <Shell name="Gestalt" areas={AREAS} />
  </LoginGate>,
);
