import { useVirtualizer } from "@tanstack/react-virtual";
import { ArrowDown } from "lucide-react";
import { type ReactNode, useCallback, useLayoutEffect, useMemo, useRef, useState } from "react";
import { Button } from "../ui/button.js";
import { RowView } from "./row-view.js";
import { type Entry, type Row, rowsOf } from "./rows.js";

const NEAR_END_PX = 32;
const ROW_ESTIMATE_PX = 56;
/** Room above the first row, for `before`. */
const HEAD_PX = 48;

interface TranscriptProps {
  entries: readonly Entry[];
  me: string;
  before: ReactNode;
  /** What follows the rows. It stays mounted, however far the reader scrolls. */
  children: ReactNode;
  /** Each change of this brings the end back into view. */
  sent: number;
}

/** Renders only the rows in view, and follows the end until the reader scrolls up. */
export function Transcript({ entries, me, before, children, sent }: TranscriptProps) {
  const [{ known, unfolded }] = useState(() => ({
    known: new WeakMap<Entry, Row[]>(),
    unfolded: new Set<string>(),
  }));
  const rows = useMemo(
    () =>
      entries.flatMap((entry) => {
        const own = known.get(entry) ?? rowsOf(entry);
        known.set(entry, own);
        return own;
      }),
    [entries, known],
  );
  const { scroller, content, away, toEnd, onScroll, hold } = useFollowing();
  const list = useVirtualizer({
    count: rows.length,
    getScrollElement: () => scroller.current,
    getItemKey: useCallback((at: number) => rows[at]?.key ?? at, [rows]),
    estimateSize: () => ROW_ESTIMATE_PX,
    overscan: 8,
    paddingStart: before ? HEAD_PX : 0,
    // Earlier turns are added without a jump. Following the end is left to useFollowing.
    anchorTo: "end",
    scrollEndThreshold: Number.NEGATIVE_INFINITY,
  });
  useLayoutEffect(toEnd, [sent]);

  return (
    <div className="chat-view">
      <section
        ref={scroller}
        aria-label="Conversation"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus
        tabIndex={0}
        onScroll={onScroll}
        // A browser animates these, and would stop short as the rows on the way are measured.
        onKeyDown={(event) => {
          const { key, target, currentTarget } = event;
          if (target !== currentTarget || (key !== "Home" && key !== "End")) return;
          event.preventDefault();
          if (key === "End") return toEnd();
          hold();
          currentTarget.scrollTop = 0;
        }}
      >
        <div ref={content} className="chat-column">
          <div className="chat-rows" style={{ height: list.getTotalSize() }}>
            {before}
            {list.getVirtualItems().map(({ key, index, start }) => {
              const row = rows[index];
              return (
                <div
                  key={key}
                  ref={list.measureElement}
                  data-index={index}
                  className="chat-row"
                  style={{ top: start }}
                >
                  {row && <RowView row={row} me={me} unfolded={unfolded} onFold={hold} />}
                </div>
              );
            })}
          </div>
          <div className="chat-tail stack">{children}</div>
        </div>
      </section>
      {away && (
        <Button icon={ArrowDown} onClick={toEnd}>
          Jump to the end
        </Button>
      )}
    </div>
  );
}

function useFollowing() {
  const scroller = useRef<HTMLElement>(null);
  const content = useRef<HTMLDivElement>(null);
  const place = useRef({ following: true, top: 0 });
  const [away, setAway] = useState(false);

  const toEnd = useCallback(() => {
    const element = scroller.current;
    if (!element) return;
    element.scrollTop = element.scrollHeight;
    place.current = { following: true, top: element.scrollTop };
    setAway(false);
  }, []);

  // Only a move up ends the following: growth also leaves the end out of view, for a moment.
  const onScroll = useCallback(() => {
    if (!scroller.current) return;
    const { scrollTop: top, scrollHeight, clientHeight } = scroller.current;
    const atEnd = scrollHeight - top - clientHeight < NEAR_END_PX;
    const following = atEnd || (place.current.following && top >= place.current.top);
    place.current = { following, top };
    setAway(!following);
  }, []);

  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => (place.current.following ? toEnd() : onScroll()));
    for (const { current } of [scroller, content]) if (current) observer.observe(current);
    return () => observer.disconnect();
  }, [toEnd, onScroll]);

  /** What the reader unfolds must not be pushed out of view. */
  const hold = useCallback(() => {
    place.current.following = false;
  }, []);

  return { scroller, content, away, toEnd, onScroll, hold };
}
