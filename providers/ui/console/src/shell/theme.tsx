import { Moon, Sun, SunMoon } from "lucide-react";
import { useState } from "react";
import { stored } from "../api/storage.js";
import { IconButton } from "../ui/button.js";

const THEMES = {
  system: { icon: SunMoon, next: "dark" },
  dark: { icon: Moon, next: "light" },
  light: { icon: Sun, next: "system" },
} as const;

const choice = stored("localStorage", "theme");

function chosen(): keyof typeof THEMES {
  const name = choice.get();
  return name === "dark" || name === "light" ? name : "system";
}

export function applyTheme(): void {
  document.documentElement.dataset.theme = chosen();
}

export function ThemeSwitch() {
  const [theme, setTheme] = useState(chosen);
  const { icon, next } = THEMES[theme];
  return (
    <IconButton
      label={`Theme: ${theme}. Switch to ${next}`}
      icon={icon}
      onClick={() => {
        choice.set(next);
        applyTheme();
        setTheme(next);
      }}
    />
  );
}
