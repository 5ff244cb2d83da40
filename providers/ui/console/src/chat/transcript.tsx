import { useVirtualizer } from "@tanstack/react-virtual";
import { ArrowDown } from "lucide-react";
import { type ReactNode, useCallback, useLayoutEffect, useMemo, useState } from "react";
import { Button } from "../ui/button.js";
import { useFollowing } from "./following.js";
import { RowView } from "./row-view.js";
import { type Entry, type Row, rowsOf } from "./rows.js";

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
  const { scroller, content, away, toEnd, hold, handlers } = useFollowing();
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
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus */}
      <section ref={scroller} aria-label="Conversation" tabIndex={0} {...handlers}>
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
