// Light or dark. The page follows the system until its button is pressed.

const theme = {
  listeners: [],

  get isDark() {
    return document.documentElement.dataset.theme === "dark";
  },

  choose(isDark) {
    document.documentElement.dataset.theme = isDark ? "dark" : "light";
    byId("theme").textContent = isDark ? "Light theme" : "Dark theme";
    for (const listener of this.listeners) listener();
  },

  /** One of the style sheet's colours. */
  read(name) {
    return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  },

  /** A "#rrggbb" that was chosen for white paper. In the dark, lines become lighter and pale fills darker. */
  adapt(colour) {
    if (!this.isDark) return colour;
    const rgb = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
    const [most, least] = [Math.max(...rgb), Math.min(...rgb)];
    const brightness = (0.3 * rgb[0] + 0.59 * rgb[1] + 0.11 * rgb[2]) / 255;
    const wanted = brightness > 0.62 ? 0.15 + 0.95 * (1 - brightness) : most - least < 40 ? 1 - 0.8 * brightness : 0.62;
    return `rgb(${rgb.map((value) => clamp(Math.round(value + 255 * (wanted - brightness)), 0, 255))})`;
  },
};

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
theme.choose(systemIsDark.matches);
systemIsDark.addEventListener("change", () => theme.choose(systemIsDark.matches));
byId("theme").addEventListener("click", () => theme.choose(!theme.isDark));
