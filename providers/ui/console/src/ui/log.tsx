import { ArrowDown } from "lucide-react";
import { memo, useLayoutEffect, useMemo, useRef, useState } from "react";
import { Button } from "./button.js";
import { appended, EMPTY_LOG, type LogPart, type LogText, plainText } from "./log-text.js";
import "./log.css";

const NEAR_END_PX = 24;

const Part = memo(({ text, tone }: LogPart) => <span className={tone}>{plainText(text)}</span>);

interface LogProps {
  label: string;
  /** What to say while there is no text. */
  empty?: string;
  children: string | LogText;
}

/** Long text that grows. It follows the end until the reader scrolls away from it. */
export function Log({ label, empty = "Nothing yet.", children }: LogProps) {
  const log = useMemo(
    () => (typeof children === "string" ? appended(EMPTY_LOG, [{ text: children }]) : children),
    [children],
  );
  const ref = useRef<HTMLPreElement>(null);
  const top = useRef(0);
  const [following, setFollowing] = useState(true);
  useLayoutEffect(() => {
    const box = ref.current;
    if (!box || !following || log.parts.length === 0) return;
    const toEnd = () => {
      box.scrollTop = box.scrollHeight;
      top.current = box.scrollTop;
    };
    toEnd();
    // The end also moves when lines wrap anew, and when a hidden log is shown.
    const resizes = new ResizeObserver(toEnd);
    resizes.observe(box);
    return () => resizes.disconnect();
  }, [log, following]);
  return (
    <div className="log">
      <pre
        ref={ref}
        role="log"
        aria-label={label}
        // A screen reader could not keep up.
        aria-live="off"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus
        tabIndex={0}
        onScroll={({ currentTarget: box }) => {
          if (box.scrollHeight - box.scrollTop - box.clientHeight < NEAR_END_PX) setFollowing(true);
          else if (box.scrollTop < top.current) setFollowing(false);
          top.current = box.scrollTop;
        }}
      >
        {log.cut && <em className="muted">{"Earlier output is not shown.\n"}</em>}
        {log.parts.length === 0 && <span className="muted">{empty}</span>}
        {log.parts.map((part, at) => (
          <Part key={at} {...part} />
        ))}
      </pre>
      {!following && (
        <Button icon={ArrowDown} onClick={() => setFollowing(true)}>
          Go to the end
        </Button>
      )}
    </div>
  );
}
