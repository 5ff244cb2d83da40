import { type LucideIcon, Menu, X } from "lucide-react";
import { type ComponentType, type ReactNode, Suspense, useRef, useState } from "react";
import { Link, Redirect, Route, Switch, useLocation } from "wouter";
import { Button, IconButton } from "../ui/button.js";
import { Page } from "../ui/page.js";
import { Loading } from "../ui/states.js";
import { Account } from "./account.js";
import { Boundary } from "./boundary.js";
import logo from "./logo.svg";
import "./shell.css";

/** A part of the console, which has every address under its path. */
export interface Area {
  readonly path: string;
  readonly name: string;
  readonly icon: LucideIcon;
  readonly view: ComponentType;
}

interface ShellProps {
  name: string;
  /** The first is the home page. */
  areas: readonly [Area, ...Area[]];
  /** Links that leave this page. */
  elsewhere?: ReactNode;
}

export function Shell({ name, areas, elsewhere }: ShellProps) {
  const [location] = useLocation();
  const [open, setOpen] = useState(false);
  const main = useRef<HTMLElement>(null);
  const current = areas.find(({ path }) => `${location}/`.startsWith(`${path}/`));
  return (
    <div className="shell">
      <header className="sidebar">
        <Button className="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </Button>
        <div className="row apart">
          <span className="brand">
            <img src={logo} alt="" width={24} height={24} />
            {name}
          </span>
          <span className="menu-button">
            <IconButton
              label="Menu"
              icon={open ? X : Menu}
              aria-expanded={open}
              onClick={() => setOpen(!open)}
            />
          </span>
        </div>
        <div className={open ? "menu open" : "menu"}>
          <nav aria-label="Main">
            {areas.map((area) => (
              <Link
                key={area.path}
                href={area.path}
                aria-current={area === current ? "page" : undefined}
                onClick={() => setOpen(false)}
              >
                <area.icon />
                {area.name}
              </Link>
            ))}
          </nav>
          <div className="stack tight">
            {elsewhere && <nav aria-label="Elsewhere">{elsewhere}</nav>}
            <Account />
          </div>
        </div>
      </header>
      <main key={current?.path} ref={main} tabIndex={-1}>
        <Boundary>
          <Suspense fallback={<Loading />}>
            {current ? (
              <current.view />
            ) : (
              <Switch>
                <Route path="/">
                  <Redirect to={areas[0].path} replace />
                </Route>
                <Route component={NotFound} />
              </Switch>
            )}
          </Suspense>
        </Boundary>
      </main>
    </div>
  );
}

export const NotFound = () => (
  <Page title="Page not found" description="Nothing is at this address.">
    <p>
      <Link href="/">Go to the start</Link>
    </p>
  </Page>
);
