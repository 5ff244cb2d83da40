import { ChevronLeft } from "lucide-react";
import { type ReactNode, useEffect } from "react";
import { Link, useLocation } from "wouter";
import "./page.css";

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Gestalt`;
  }, [title]);
}

/** The pages of one area share its scrolling box, and each should start at its top. */
function scrollToTop(heading: HTMLElement | null): void {
  heading?.closest("main")?.scrollTo(0, 0);
}

interface PageProps {
  title: string;
  description?: ReactNode;
  back?: { href: string; label: string };
  actions?: ReactNode;
  children: ReactNode;
}

export function Page({ title, description, back, actions, children }: PageProps) {
  useTitle(title);
  return (
    <div className="page">
      <div className="page-head">
        <div className="stack">
          {back && (
            <Link href={back.href} className="back">
              <ChevronLeft />
              {back.label}
            </Link>
          )}
          <h1 key={title} ref={scrollToTop}>
            {title}
          </h1>
          {description && <p className="muted">{description}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </div>
      {children}
    </div>
  );
}

/** A titled part of a page. `boxed` draws it as a card. */
export function Section({
  title,
  actions,
  boxed,
  children,
}: {
  title: string;
  actions?: ReactNode;
  boxed?: boolean;
  children: ReactNode;
}) {
  return (
    <section className={boxed ? "card" : "stack"} aria-label={title}>
      <div className="row apart">
        <h2>{title}</h2>
        {actions && <div className="row">{actions}</div>}
      </div>
      {children}
    </section>
  );
}

/** Named values. One that is undefined or empty is left out. */
export function Facts({ facts }: { facts: Readonly<Record<string, ReactNode>> }) {
  const known = Object.entries(facts).filter(([, value]) => value || value === 0);
  return (
    <dl className="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** Each tab has an address, so that it can be linked to and outlasts a reload. */
export function Tabs({ label, tabs }: { label: string; tabs: Readonly<Record<string, string>> }) {
  const [location] = useLocation();
  return (
    <nav className="tabs" aria-label={label}>
      {Object.entries(tabs).map(([name, href]) => (
        <Link
          key={href}
          href={href}
          aria-current={decodeURI(href) === location ? "page" : undefined}
        >
          {name}
        </Link>
      ))}
    </nav>
  );
}
