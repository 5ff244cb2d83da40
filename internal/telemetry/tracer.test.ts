import { expect, onTestFinished, test, vi } from "vitest";
import { parseTraceparent } from "./trace-context.js";
import { type EndedSpan, Tracer } from "./tracer.js";

const spec = (name: string) => ({ name, kind: "client" }) as const;

function recording(ratio = 1) {
  const spans: EndedSpan[] = [];
  return { spans, tracer: new Tracer(ratio, (span) => spans.push(span)) };
}

test("polling under one span is recorded 32 times, and hides no other call", () => {
  const { tracer, spans } = recording();
  const { traceparent } = tracer.start(spec("stream"), undefined);
  for (let poll = 0; poll < 100; poll++) tracer.startCall(spec("poll"), traceparent).end();
  tracer.startCall(spec("other"), traceparent).end();
  expect(spans.map(({ name }) => name)).toEqual([...Array(32).fill("poll"), "other"]);
});

test("a call outside any trace has no span", () => {
  expect(recording().tracer.startCall(spec("heartbeat"), undefined)).toBeUndefined();
});

test("a trace is sampled whole or not at all", () => {
  const { tracer, spans } = recording(0.25);
  const random = vi.spyOn(Math, "random");
  onTestFinished(() => random.mockRestore());
  for (const draw of [0.2, 0.3]) {
    random.mockReturnValue(draw);
    const root = tracer.start(spec(`root ${draw}`), undefined);
    random.mockReturnValue(0.5 - draw);
    tracer.start(spec(`child ${draw}`), root.traceparent).end();
    root.end();
  }
  expect(spans.map(({ name }) => name)).toEqual(["child 0.2", "root 0.2"]);
});

test("span times follow the wall clock when it is set", () => {
  const { tracer, spans } = recording();
  const later = Date.now() + 3_600_000;
  const now = vi.spyOn(Date, "now").mockReturnValue(later);
  onTestFinished(() => now.mockRestore());
  tracer.start(spec("work"), undefined).end();
  expect(spans[0].startedAt).toBeCloseTo(later, 1);
});

const [TRACE, SPAN] = ["4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"];

test.each([
  [`00-${TRACE}-${SPAN}-03`, true],
  [`00-${TRACE}-${SPAN}-02`, false],
  [`00-${"0".repeat(32)}-${SPAN}-01`, undefined],
  [`00-${TRACE}-${"0".repeat(16)}-01`, undefined],
  [`00-${TRACE.toUpperCase()}-${SPAN}-01`, undefined],
  [`00-${TRACE}-${SPAN}-01, 00-${TRACE}-${SPAN}-01`, undefined],
  [`ff-${TRACE}-${SPAN}-01`, undefined],
])("the traceparent %s is sampled: %s", (text, sampled) => {
  expect(parseTraceparent(text)?.sampled).toBe(sampled);
});
