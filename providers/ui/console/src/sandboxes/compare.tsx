import { useMutation } from "@tanstack/react-query";
import type { NewStressTest, StressProgress } from "gestaltd/client";
import { ChartBar, Play, Square } from "lucide-react";
import { useEffect, useRef, useState } from "react";
import { client } from "../api/client.js";
import { Button } from "../ui/button.js";
import { Checkbox, SelectField, TextField } from "../ui/field.js";
import { Empty, Failure, Notice } from "../ui/states.js";
import { Progress, Report } from "./comparison.js";
import { useRuntimes } from "./runtimes.js";

type Kind = NonNullable<NewStressTest["kind"]>;

const KINDS: readonly [Kind, string][] = [
  ["cold_start", "Starting a sandbox"],
  ["stream_response", "Streaming output"],
  ["package_install", "Installing a package"],
  ["preview_launch", "Launching a web server"],
  ["long_session", "A longer session"],
];

/** Leaving the page ends its test. */
function useStressTest() {
  const [events, setEvents] = useState<StressProgress[]>([]);
  const running = useRef<AbortController>(undefined);
  useEffect(() => () => running.current?.abort(), []);
  const test = useMutation({
    async mutationFn(request: NewStressTest) {
      running.current = new AbortController();
      const { signal } = running.current;
      setEvents([]);
      const onProgress = (event: StressProgress) => setEvents((earlier) => [...earlier, event]);
      return client.sandboxes.stressTest(request, { signal, onProgress }).catch((error) => {
        if (signal.aborted) return "stopped" as const;
        throw error;
      });
    },
  });
  return { test, events, stop: () => running.current?.abort() };
}

export function Compare() {
  const [kind, setKind] = useState<Kind>("cold_start");
  const [samples, setSamples] = useState("5");
  const [leftOut, setLeftOut] = useState<string[]>([]);
  const { test, events, stop } = useStressTest();
  const ready = useRuntimes().data?.filter(({ status }) => status === "ready") ?? [];
  const providers = ready.map(({ name }) => name).filter((name) => !leftOut.includes(name));
  const toggle = (name: string) =>
    setLeftOut(leftOut.includes(name) ? leftOut.filter((one) => one !== name) : [...leftOut, name]);
  return (
    <>
      <form
        className="card"
        onSubmit={(event) => {
          event.preventDefault();
          if (!test.isPending) test.mutate({ kind, providers, sampleSize: Number(samples) });
        }}
      >
        <div className="grid">
          <SelectField
            label="What to time"
            value={kind}
            onChange={({ target }) => setKind(KINDS[target.selectedIndex]?.[0] ?? kind)}
          >
            {KINDS.map(([value, label]) => (
              <option key={value} value={value}>
                {label}
              </option>
            ))}
          </SelectField>
          <TextField
            label="Samples of each runtime"
            {...{ type: "number", min: 1, max: 50, required: true }}
            value={samples}
            onChange={({ target }) => setSamples(target.value)}
          />
        </div>
        <fieldset className="row compared" aria-label="Runtimes to compare">
          {ready.map(({ name }) => (
            <Checkbox
              key={name}
              label={name}
              checked={providers.includes(name)}
              onChange={() => toggle(name)}
            />
          ))}
        </fieldset>
        <div className="row">
          <Button
            type="submit"
            tone="primary"
            icon={Play}
            busy={test.isPending}
            disabled={providers.length === 0}
          >
            Run the comparison
          </Button>
          {test.isPending && (
            <Button icon={Square} onClick={stop}>
              Stop
            </Button>
          )}
        </div>
      </form>
      <Failure error={test.error} />
      {test.isIdle && (
        <Empty icon={ChartBar} title="See which runtime suits your work">
          Each sample takes a real sandbox, which is then deleted. A hosted runtime may charge for
          it.
        </Empty>
      )}
      {test.data === "stopped" && <Notice tone="plain">The comparison was stopped.</Notice>}
      {typeof test.data === "object" ? <Report report={test.data} /> : <Progress events={events} />}
    </>
  );
}
