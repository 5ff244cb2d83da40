import { type KeyboardEvent, type PointerEvent, useCallback, useState } from "react";
import { pathsOf, roundAbove } from "./plot.js";

const [LEFT, TOP, FLOOR, LABELS] = [48, 10, 118, 135];
const MIN_SPAN_MS = 60_000;
/** Below this span, an axis without seconds would repeat itself. */
const SHORT_SPAN_MS = 4 * 60_000;
const MOVES: Readonly<Record<string, number>> = {
  ...{ ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 },
  ...{ PageDown: -6, PageUp: 6, Home: -Infinity, End: Infinity },
};

const clock = (timeStyle: "short" | "medium") =>
  new Intl.DateTimeFormat(undefined, { timeStyle, hourCycle: "h23" });
const [toMinutes, toSeconds] = [clock("short"), clock("medium")];

export interface Period<Data> {
  readonly start: number;
  readonly end: number;
  readonly data: Data;
}

export interface Line<Data> {
  readonly name: string;
  readonly color: string;
  /** So that colour alone need not tell lines apart. */
  readonly dashes?: string;
  valueIn(period: Period<Data>): number | undefined;
}

interface ChartProps<Data> {
  title: string;
  /** What is measured, as in "Latency of operations". */
  subject: string;
  whole: Period<Data>;
  points: readonly Period<Data>[];
  lines: readonly Line<Data>[];
  format(value: number): string;
}

function useWidth() {
  const [width, setWidth] = useState(0);
  const ref = useCallback((element: HTMLDivElement) => {
    const observer = new ResizeObserver(() => setWidth(element.clientWidth));
    observer.observe(element);
    return () => observer.disconnect();
  }, []);
  return [width, ref] as const;
}

/** The legend has the whole period's values, or those of the point under the pointer or the focus. */
export function Chart<Data>({ title, subject, whole, points, lines, format }: ChartProps<Data>) {
  const [width, ref] = useWidth();
  // A time, and not an index, so that new points do not move it.
  const [pickedTime, pick] = useState<number>();
  const last = points.length - 1;
  const index =
    pickedTime === undefined
      ? last
      : Math.max(
          points.findLastIndex(({ start }) => start <= pickedTime),
          0,
        );
  const picked = pickedTime === undefined ? undefined : points[index];

  const span = Math.max(whole.end - whole.start, MIN_SPAN_MS);
  const from = whole.end - span;
  const top = roundAbove(
    Math.max(...lines.flatMap((line) => points.map((point) => line.valueIn(point) ?? 0))),
  );
  const x = (time: number) => LEFT + ((time - from) / span) * Math.max(width - LEFT, 0);
  const y = (value: number) => FLOOR - (value / top) * (FLOOR - TOP);

  const shown = picked ?? whole;
  const when = picked
    ? `${toSeconds.format(picked.start)} to ${toSeconds.format(picked.end)}`
    : "Whole period";
  const textOf = (line: Line<Data>) => {
    const value = line.valueIn(shown);
    return value === undefined ? "none" : format(value);
  };
  function onKeyDown(event: KeyboardEvent) {
    const move = MOVES[event.key];
    if (!move) return;
    event.preventDefault();
    pick(points[Math.min(Math.max(index + move, 0), last)]?.start);
  }
  function onPointer({ clientX, currentTarget }: PointerEvent) {
    const offset = clientX - currentTarget.getBoundingClientRect().left - LEFT;
    pick(from + (offset / (width - LEFT)) * span);
  }

  return (
    <div className="card chart">
      <div className="row apart">
        <h3>{title}</h3>
        <span className="small muted">{when}</span>
      </div>
      <div className="row legend small">
        {lines.map((line) => (
          <div key={line.name}>
            <svg width={12} height={4} color={line.color} aria-hidden="true">
              <path d="M0 2H12" strokeDasharray={line.dashes} />
            </svg>
            <span className="muted">{line.name}</span>
            <strong>{textOf(line)}</strong>
          </div>
        ))}
      </div>
      <div
        ref={ref}
        className="plot"
        role="slider"
        tabIndex={0}
        aria-label={`${title} of ${subject}`}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={index}
        aria-valuetext={`${when}: ${lines.map((line) => `${line.name} ${textOf(line)}`).join(", ")}`}
        onKeyDown={onKeyDown}
        onFocus={() => pick(pickedTime ?? points[last]?.start)}
        onBlur={() => pick(undefined)}
        onPointerDown={onPointer}
        onPointerMove={onPointer}
        onPointerLeave={({ pointerType }) => pointerType === "mouse" && pick(undefined)}
      >
        <svg aria-hidden="true">
          {[0, top / 2, top].map((value) => (
            <g key={value} transform={`translate(0 ${y(value)})`}>
              <line x1={LEFT} x2={width} />
              <text x={LEFT - 6} dy="0.32em" textAnchor="end">
                {value === 0 ? 0 : format(value)}
              </text>
            </g>
          ))}
          {(["start", "middle", "end"] as const).map((anchor, at) => (
            <text key={anchor} x={x(from + (span * at) / 2)} y={LABELS} textAnchor={anchor}>
              {(span < SHORT_SPAN_MS ? toSeconds : toMinutes).format(from + (span * at) / 2)}
            </text>
          ))}
          {picked && (
            <rect
              x={x(picked.start)}
              y={TOP}
              width={Math.max(x(picked.end) - x(picked.start), 2)}
              height={FLOOR - TOP}
            />
          )}
          {lines.map((one) => {
            const steps = points.map((point) => ({ ...point, value: one.valueIn(point) }));
            const { line, area } = pathsOf(steps, x, y);
            return (
              <g key={one.name} color={one.color}>
                {!one.dashes && <path className="area" d={area} />}
                <path d={line} strokeDasharray={one.dashes} />
              </g>
            );
          })}
        </svg>
      </div>
    </div>
  );
}
