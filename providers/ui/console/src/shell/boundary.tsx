import { Component, type ReactNode } from "react";
import { Page } from "../ui/page.js";
import { Failure } from "../ui/states.js";

/** Keeps a fault in one page from blanking all. After an upgrade, an old script is such a fault. */
export class Boundary extends Component<{ children: ReactNode }, { error?: unknown }> {
  override state: { error?: unknown } = {};

  static getDerivedStateFromError = (error: unknown) => ({ error });

  override render() {
    if (!this.state.error) return this.props.children;
    return (
      <Page title="This page could not be shown">
        <Failure error={this.state.error} retry={() => location.reload()} />
      </Page>
    );
  }
}
