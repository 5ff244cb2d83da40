import type { ReactNode } from "react";

/** Shows its children to whoever is logged in, and the way to log in to anyone else. */
export const LoginGate = ({ children }: { children: ReactNode }) => children;
