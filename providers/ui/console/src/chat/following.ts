import { type DOMAttributes, useCallback, useLayoutEffect, useRef, useState } from "react";

const NEAR_END_PX = 32;

/** Keeps the end of `content` in view in `scroller`, until the reader scrolls up. */
export function useFollowing() {
  const scroller = useRef<HTMLElement>(null);
  const content = useRef<HTMLDivElement>(null);
  const place = useRef({ following: true, top: 0, height: 0 });
  const fingerY = useRef(0);
  const [away, setAway] = useState(false);

  const toEnd = useCallback(() => {
    const element = scroller.current;
    if (!element) return;
    element.scrollTop = element.scrollHeight;
    place.current = { following: true, top: element.scrollTop, height: element.scrollHeight };
    setAway(false);
  }, []);

  /** Leaves the view where it is when the content next grows. */
  const hold = useCallback(() => {
    place.current.following = false;
  }, []);

  const look = useCallback(() => {
    if (!scroller.current) return;
    const { scrollTop: top, scrollHeight: height, clientHeight } = scroller.current;
    const before = place.current;
    const atEnd = height - top - clientHeight < (top > before.top ? NEAR_END_PX : 2);
    // A change of height moves the view too, so then only an input shows that the reader did.
    const movedUp = top < before.top && height === before.height;
    const following = atEnd || (before.following && !movedUp);
    place.current = { following, top, height };
    setAway(!following);
  }, []);

  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => (place.current.following ? toEnd() : look()));
    for (const { current } of [scroller, content]) if (current) observer.observe(current);
    return () => observer.disconnect();
  }, [toEnd, look]);

  const handlers: DOMAttributes<HTMLElement> = {
    onScroll: ({ currentTarget }) => currentTarget.scrollTop !== place.current.top && look(),
    onWheel: ({ deltaY }) => deltaY < 0 && hold(),
    onTouchStart({ touches }) {
      fingerY.current = touches[0]?.clientY ?? 0;
    },
    onTouchMove: ({ touches }) => (touches[0]?.clientY ?? 0) > fingerY.current && hold(),
    onKeyDown(event) {
      const { key, target, currentTarget } = event;
      if (target !== currentTarget) return;
      if (["ArrowUp", "PageUp", "Home"].includes(key)) hold();
      // A browser animates these two, and would stop short as the rows on the way are measured.
      if (key !== "Home" && key !== "End") return;
      event.preventDefault();
      if (key === "End") toEnd();
      else currentTarget.scrollTop = 0;
    },
  };

  return { scroller, content, away, toEnd, hold, handlers };
}
