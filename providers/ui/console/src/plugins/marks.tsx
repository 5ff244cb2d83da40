import type { Operation, Plugin } from "gestaltd/client";
import { ArrowUpRight } from "lucide-react";
import { useState } from "react";
import { client } from "../api/client.js";
import { Badge } from "../ui/states.js";
import { titleOf } from "./catalog.js";

/** As an image, an SVG runs no script and loads nothing. */
export function PluginIcon({ plugin }: { plugin: Plugin }) {
  const [isBroken, setBroken] = useState(false);
  const svg = plugin.iconSvg?.replace(/\p{Surrogate}/gu, "");
  return svg && !isBroken ? (
    <img
      className="plugin-icon"
      alt=""
      src={`data:image/svg+xml;charset=utf-8,${encodeURIComponent(svg)}`}
      onError={() => setBroken(true)}
    />
  ) : (
    <span className="plugin-icon" aria-hidden>
      {[...titleOf(plugin)][0]?.toUpperCase()}
    </span>
  );
}

export function PluginState({ plugin: { connected, instances, connections } }: { plugin: Plugin }) {
  if (instances.some((one) => one.reconnectRequired))
    return <Badge tone="warn">Reconnect needed</Badge>;
  if (connected) return <Badge tone="good">{instances.length > 0 ? "Connected" : "Ready"}</Badge>;
  return (
    <Badge>{connections.some((one) => one.connectable) ? "Not connected" : "Not set up"}</Badge>
  );
}

/** A link to the plugin's own UI, if it has one. */
export function OwnUi({ plugin, className }: { plugin: Plugin; className: string }) {
  if (!plugin.mountedPath) return null;
  return (
    <a
      className={className}
      href={client.url + plugin.mountedPath}
      aria-label={`Open ${titleOf(plugin)}`}
    >
      Open <ArrowUpRight />
    </a>
  );
}

export function Effect({ operation: { readOnly, annotations } }: { operation: Operation }) {
  if (readOnly) return <Badge>Read-only</Badge>;
  return annotations?.destructiveHint ? <Badge tone="warn">Destructive</Badge> : null;
}
