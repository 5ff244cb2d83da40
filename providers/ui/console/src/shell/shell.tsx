import type { AuthInfo } from "gestaltd/client";
import { ArrowLeft, Gauge, type LucideIcon, Menu, X } from "lucide-react";
import { type ComponentType, Suspense, useRef, useState } from "react";
import { Link, Redirect, Route, Switch, useLocation } from "wouter";
import { useVisit } from "../api/visit.js";
import { Button, IconButton } from "../ui/button.js";
import { Page } from "../ui/page.js";
import { Empty, Loading } from "../ui/states.js";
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
  /** Without this feature the area is left out of the menu, and its address gives the advice. */
  readonly needs?: { readonly feature: keyof AuthInfo["features"]; readonly advice: string };
}

interface ShellProps {
  name: string;
  /** The first that is set up is the home page. */
  areas: readonly [Area, ...Area[]];
  /** These are the pages for operators. */
  admin?: boolean;
}

export function Shell({ name, areas, admin }: ShellProps) {
  const { info, adminUrl, consoleUrl } = useVisit();
  const [location] = useLocation();
  const [open, setOpen] = useState(false);
  const main = useRef<HTMLElement>(null);
  const current = areas.find(({ path }) => `${location}/`.startsWith(`${path}/`));
  const offered = areas.filter(({ needs }) => !needs || info.features[needs.feature]);
  const toggle = useRef<HTMLButtonElement>(null);
  function closeMenu() {
    // What had the focus is about to be hidden.
    if (open) toggle.current?.focus();
    setOpen(false);
  }
  return (
    <div className="shell">
      {/* biome-ignore lint/a11y/noStaticElementInteractions: Escape comes from the controls inside. */}
      <header className="sidebar" onKeyDown={({ key }) => key === "Escape" && closeMenu()}>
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
              ref={toggle}
              label="Menu"
              icon={open ? X : Menu}
              aria-expanded={open}
              onClick={() => setOpen(!open)}
            />
          </span>
        </div>
        <div className={open ? "menu open" : "menu"}>
          <nav aria-label="Main">
            {offered.map((area) => (
              <Link
                key={area.path}
                href={area.path}
                aria-current={area === current ? "page" : undefined}
                onClick={closeMenu}
              >
                <area.icon />
                {area.name}
              </Link>
            ))}
          </nav>
          <div className="stack tight">
            {(admin ? consoleUrl : adminUrl) && (
              <nav aria-label="Elsewhere">
                <a href={admin ? consoleUrl : adminUrl}>
                  {admin ? <ArrowLeft /> : <Gauge />}
                  {admin ? "Back to the console" : "Administration"}
                </a>
              </nav>
            )}
            <Account />
          </div>
        </div>
      </header>
      <main key={current?.path} ref={main} tabIndex={-1}>
        <Boundary>
          <Suspense fallback={<Loading />}>
            {current ? (
              offered.includes(current) ? (
                <current.view />
              ) : (
                <NotSetUp area={current} />
              )
            ) : (
              <Switch>
                <Route path="/">
                  <Redirect to={(offered[0] ?? areas[0]).path} replace />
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

const NotSetUp = ({ area }: { area: Area }) => (
  <Page title={area.name}>
    <Empty icon={area.icon} title="This is not set up">
      {area.needs?.advice}
    </Empty>
  </Page>
);

export const NotFound = () => (
  <Page title="Page not found" description="Nothing is at this address.">
    <p>
      <Link href="/">Go to the start</Link>
    </p>
  </Page>
);
