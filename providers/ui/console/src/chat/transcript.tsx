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
    anchorTo: away ? "end" : "start",
    scrollEndThreshold: Number.NEGATIVE_INFINITY,
  });
  // The list's own corrections would look like a reader who scrolls up.
  list.shouldAdjustScrollPositionOnItemSizeChange = away ? undefined : () => false;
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
  const place = useRef({ following: true, top: 0, height: 0 });
  const [away, setAway] = useState(false);

  const toEnd = useCallback(() => {
    const element = scroller.current;
    if (!element) return;
    element.scrollTop = element.scrollHeight;
    place.current = { following: true, top: element.scrollTop, height: element.scrollHeight };
    setAway(false);
  }, []);

  // Only the reader ends the following. A change of height also moves the view, for a moment.
  const onScroll = useCallback(() => {
    if (!scroller.current) return;
    const { scrollTop: top, scrollHeight: height, clientHeight } = scroller.current;
    const before = place.current;
    const atEnd = height - top - clientHeight < (top > before.top ? NEAR_END_PX : 2);
    const movedUp = top < before.top && height === before.height;
    const following = atEnd || (before.following && !movedUp);
    place.current = { following, top, height };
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
