import { QueryClientProvider } from "@tanstack/react-query";
import { type ReactNode, StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { Router } from "wouter";
import { createQueryClient } from "../api/queries.js";
import { applyTheme } from "./theme.js";
import "../ui/theme.css";
import "../ui/field.css";

export function mount(app: ReactNode): void {
  const root = document.getElementById("root");
  if (!root) throw new Error("the page has no #root");
  applyTheme();
  createRoot(root).render(
    <StrictMode>
      <QueryClientProvider client={createQueryClient()}>
        <Router base={new URL(document.baseURI).pathname.replace(/\/$/, "")}>{app}</Router>
      </QueryClientProvider>
    </StrictMode>,
  );
}
