// Under each plot: what its curves are, and their values at the cursor. A click on a curve's entry hides it.

class Legend {
  /** `redraw` is called when a curve is hidden or shown. */
  constructor(figure, plot, redraw) {
    Object.assign(this, { plot, hidden: new Set(), values: new Map() });
    this.rows = plot.is_timed ? plot.rows.map(() => html("p", figure, "now")) : [];
    this.place = plot.place.length ? html("p", figure, "now") : null;
    this.list = html("ul", figure, "legend");
    this.samples = [];
    for (const [label, colour, style] of plot.legend) {
      const curve = plot.curves.find((one) => one.label === label);
      const entry = html(curve ? "button" : "span", html("li", this.list, ""), "entry");
      this.samples.push([svg("svg", entry, { width: 18, height: 12 }), colour, style]);
      html("span", entry, "label", label);
      if (!curve) continue;
      if (plot.is_timed && curve.isRising) this.values.set(curve, html("output", entry, "value"));
      Object.assign(entry, { type: "button", ariaPressed: "true", title: "Hide or show. Shift-click shows it alone" });
      entry.dataset.label = label;
      entry.addEventListener("click", (event) => {
        this.toggle(label, event.shiftKey);
        redraw();
      });
    }
    this.list.classList.toggle("columns", plot.curves.some((curve) => curve.limit));
  }

  toggle(label, isAlone) {
    const buttons = [...this.list.querySelectorAll("button")];
    if (isAlone) this.hidden = new Set(buttons.map((button) => button.dataset.label));
    if (!this.hidden.delete(label)) this.hidden.add(label);
    for (const button of buttons) button.ariaPressed = String(!this.hidden.has(button.dataset.label));
  }

  paint() {
    for (const [sample, given, style] of this.samples) {
      const colour = theme.adapt(given);
      sample.replaceChildren();
      if (style === "fill") svg("rect", sample, { x: 1, y: 1, width: 16, height: 10, rx: 2, fill: colour });
      else if (MARKERS.includes(style)) drawMarker(sample, 9, 6, colour, style);
      else svg("path", sample, { d: "M0 6H18", stroke: colour, class: style });
    }
  }

  show(time) {
    for (const [curve, output] of this.values) output.value = this.describeCurve(curve, time);
    this.rows.forEach((line, row) => {
      const now = Math.min(time, DATA.end - DATA.dt / 2); // the last step belongs to the bars that end there
      const isNow = (bar) => Math.round((bar.top + bar.bottom) / 2) === row && bar.start <= now && now < bar.end;
      const words = this.plot.bars.filter(isNow).map((bar) => bar.words || bar.label);
      line.replaceChildren();
      html("b", line, "", this.plot.rows[row].split("\n")[0]);
      line.append(`: ${words.join("; ") || "–"}`);
    });
    if (!this.place) return;
    const names = [this.plot.xlabel, this.plot.ylabel];
    const values = this.plot.place.map((series) => series.at(Math.min(time, series.end)));
    this.place.textContent = values.map((value, k) => `${names[k]} = ${value.toFixed(4)}`).join(", ");
  }

  /** A value that is not of this very step is marked as approximate. */
  describeCurve(curve, time) {
    const { series, limit } = curve;
    const { nearest } = momentAt(time, curve.x);
    const isOver = series ? time > series.end + series.dt / 2 : time > curve.x.at(-1) || time < curve.x[0];
    const value = isOver ? NaN : curve.y[nearest];
    if (!Number.isFinite(value)) return "–";
    const isExact = series ? !series.isThinned : Math.abs(curve.x[nearest] - time) < DATA.dt / 2;
    const [mark, quantum] = [isExact && !limit?.isThinned ? "" : "≈ ", series?.quantum ?? 0];
    if (!limit) return `${mark}${formatNumber(value, quantum)} ${curve.unit || this.plot.ylabel}`;
    const size = limit.at(time);
    const own = formatNumber((value * size) / 100, (quantum * size + limit.quantum * Math.abs(value)) / 100);
    return `${mark}${own} of ${+size.toPrecision(5)} ${curve.unit}`;
  }
}
