import { cpSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { PACKAGE_ROOT } from "../../internal/config/index.js";
import { GESTALTD, runNode } from "../support/run-node.js";
import { scratchFolder } from "../support/scratch-folder.js";

/** Requests, agents, plugins and storage stop in turn, each within `drainTimeout`. */
const DRAIN_STAGES = 4;

const read = (path: string) => readFileSync(join(PACKAGE_ROOT, path), "utf8");
const dockerfile = read("deploy/Dockerfile");
const configText = read("deploy/config/config.yaml").replace(/^\s*#.*$/gm, "");
const { server } = parse(configText);
const compose = parse(read("deploy/compose.yaml"));
const { template } = parse(read("deploy/kubernetes/deployment.yaml")).spec;
const [container] = template.spec.containers;

const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, it]) => it);
const portNamed = (name: string) =>
  container.ports.find((port) => port.name === name).containerPort;
const secondsOf = (duration: string) => Number(/^(\d+)s$/.exec(duration)?.[1]);
const initEnvironment = Object.fromEntries(
  [...dockerfile.matchAll(/(\w+)=(\S+) \\$/gm)]
    .filter(([, name = ""]) => name === name.toUpperCase())
    .map(([, name, value]) => [name, value]),
);

test("the image's init accepts the config, and its command is one that gestaltd has", async () => {
  const folder = scratchFolder();
  cpSync(join(PACKAGE_ROOT, "deploy/config"), folder, { recursive: true });
  expect(await runNode(folder, [GESTALTD, "init"], initEnvironment)).toMatchObject({
    status: 0,
    stderr: "",
  });
  expect(existsSync(join(folder, "gestalt.lock.json"))).toBe(true);

  // With no config, a locked daemon gets as far as looking for one.
  const command = JSON.parse(captures(dockerfile, /^CMD (.*)$/gm).join());
  const { stderr } = await runNode(scratchFolder(), [GESTALTD, ...command]);
  expect(stderr).toContain("no config found");
});

test("Compose and Kubernetes set each variable that the config needs, and no unknown one", () => {
  const [{ literals }] = parse(read("deploy/kubernetes/kustomization.yaml")).configMapGenerator;
  const ofKubernetes = [
    ...literals.map((literal: string) => literal.split("=")[0]),
    ...container.env.map(({ name }) => name.replace(/_FILE$/, "")),
  ];
  const required = captures(configText, /\$\{(\w+)\}/g);
  expect(Object.keys(initEnvironment).sort()).toEqual(required.sort());
  for (const names of [Object.keys(compose.services.gestaltd.environment), ofKubernetes]) {
    expect(names).toEqual(expect.arrayContaining(required));
    expect(captures(configText, /\$\{(\w+)/g)).toEqual(expect.arrayContaining(names));
  }
});

test("traffic goes to the public port, and probes to the management port", () => {
  expect(dockerfile).toContain(`EXPOSE ${server.public.port} ${server.management.port}\n`);
  expect(dockerfile).toContain(`http://127.0.0.1:${server.management.port}/ready'`);
  expect(read("deploy/nginx.conf")).toContain(` gestaltd:${server.public.port};`);
  const { ports } = parse(read("deploy/kubernetes/service.yaml")).spec;
  expect(ports.map(({ targetPort }) => portNamed(targetPort))).toEqual([server.public.port]);
  const probes = [container.startupProbe, container.readinessProbe, container.livenessProbe];
  expect(probes.map(({ httpGet }) => `${portNamed(httpGet.port)}${httpGet.path}`)).toEqual(
    ["/ready", "/ready", "/health"].map((path) => `${server.management.port}${path}`),
  );
});

test("the grace periods outlast the longest drain", () => {
  const drain = DRAIN_STAGES * secondsOf(server.limits.drainTimeout);
  const pause = Number(container.lifecycle.preStop.exec.command[1]);
  expect(secondsOf(compose.services.gestaltd.stop_grace_period)).toBeGreaterThan(drain);
  expect(template.spec.terminationGracePeriodSeconds).toBeGreaterThan(pause + drain);
});

test("the build's context has every file that is compiled or packed", () => {
  const admitted = captures(read(".dockerignore"), /^!(.*)$/gm);
  const needed: string[] = [
    ...JSON.parse(read("tsconfig.json")).include,
    ...JSON.parse(read("package.json")).files.filter((path: string) => !/^(!|dist)/.test(path)),
  ];
  const isAdmitted = (path: string) => admitted.some((top) => `${path}/`.startsWith(`${top}/`));
  expect(needed.filter((path) => !isAdmitted(path))).toEqual([]);
});
