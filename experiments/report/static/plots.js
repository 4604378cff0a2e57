// Draws the records of experiments/plots/plot.py as SVG, each with a cursor.

const MARKERS = ["dots", "rings", "crosses"];
const MOST_MARKERS = 1500;

function svg(name, parent, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function html(name, parent, className, text = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className, textContent: text }));
}

/** The range of some series, with a `margin` as a share of it. */
function extent(series, margin) {
  let [least, most] = [Infinity, -Infinity];
  for (const values of series) {
    for (const value of values) {
      if (Number.isFinite(value)) [least, most] = [Math.min(least, value), Math.max(most, value)];
    }
  }
  if (least > most) return [0, 1];
  const room = (most - least) * margin || Math.abs(most) * 0.1 || 1;
  return [least - room, most + room];
}

/** About `count` round numbers in a range. */
function ticks([least, most], count) {
  const rough = (most - least) / Math.max(count, 2);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.75 * rough);
  const first = Math.ceil(least / step - 1e-9);
  const length = clamp(Math.floor(most / step + 1e-9) - first + 1, 0, 30);
  return Array.from({ length }, (_, k) => +((first + k) * step).toPrecision(10));
}

function scale([from, to], [first, last]) {
  const forward = (value) => first + ((value - from) / (to - from)) * (last - first);
  forward.back = (pixel) => from + ((pixel - first) / (last - first)) * (to - from);
  return forward;
}

class PlotView {
  /** `goTo` is called with a time when the plot is clicked or dragged over. */
  constructor(figure, plot, goTo) {
    Object.assign(this, { figure, plot, goTo, width: 0 });
    this.xlim = plot.xlim ?? extent(plot.curves.map((curve) => curve.x), 0.01);
    this.ylim = plot.ylim ?? extent([...plot.curves.map((curve) => curve.y), plot.levels.map((one) => one.y)], 0.06);
    this.root = svg("svg", figure, { role: "img", "aria-label": plot.title });
    this.hasCursor = plot.is_timed || plot.place.length > 0;
    this.addLegend();
    this.fit();
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(figure);
    if (this.hasCursor) this.listen();
  }

  addLegend() {
    const legend = html("ul", this.figure, "legend");
    for (const [label, colour, style] of this.plot.legend) {
      const entry = html("li", legend, "");
      const sample = svg("svg", entry, { width: 18, height: 12 });
      if (style === "fill") svg("rect", sample, { x: 1, y: 1, width: 16, height: 10, rx: 2, fill: colour });
      else if (MARKERS.includes(style)) drawMarker(sample, 9, 6, colour, style);
      else svg("path", sample, { d: "M0 6H18", stroke: colour, class: style });
      entry.append(label);
    }
  }

  fit() {
    const width = Math.round(this.figure.clientWidth) || this.width || 480;
    if (width === this.width) return;
    this.width = width;
    this.draw();
    if (this.moment) this.show(this.moment);
  }

  draw() {
    const { plot, root, width } = this;
    const longest = Math.max(0, ...plot.rows.flatMap((row) => row.split("\n").map((line) => line.length)));
    const left = clamp(6.6 * longest + 12, 52, 0.3 * width);
    const right = width - 10;
    const bottom = 6 + (plot.is_square ? right - left : plot.rows.length ? 46 * plot.rows.length : 140);
    root.replaceChildren();
    root.setAttribute("viewBox", `0 0 ${width} ${bottom + 36}`);
    this.x = scale(this.xlim, [left, right]);
    this.y = scale(this.ylim, [bottom, 6]);
    this.drawAxes(left, right, bottom);
    // A nested picture clips what is drawn in it.
    const box = { x: left - 4, y: 2, width: right - left + 8, height: bottom - 2 };
    this.drawData(svg("svg", root, { ...box, viewBox: Object.values(box).join(" ") }), left, right, bottom);
    if (!this.hasCursor) return;
    this.cursor = svg("g", root, { class: "cursor" });
    if (plot.place.length === 2) svg("circle", this.cursor, { r: 5.5 });
    else svg("path", this.cursor, { d: `M0 2V${bottom}` });
  }

  drawAxes(left, right, bottom) {
    const { plot, root, x, y } = this;
    const rules = svg("g", root, { class: "rules" });
    for (const value of ticks(this.xlim, (right - left) / 70)) {
      svg("path", rules, { d: `M${x(value)} 6V${bottom}` });
      svg("text", root, { x: x(value), y: bottom + 15, class: "middle" }, value);
    }
    for (const value of plot.rows.length ? [] : ticks(this.ylim, bottom / 36)) {
      svg("path", rules, { d: `M${left} ${y(value)}H${right}` });
      svg("text", root, { x: left - 6, y: y(value) + 4, class: "end" }, value);
    }
    plot.rows.forEach((row, index) => {
      const lines = row.split("\n");
      lines.forEach((line, k) => {
        const level = y(index) + 4 + 13 * (k - (lines.length - 1) / 2);
        svg("text", root, { x: left - 6, y: level, class: k ? "end" : "end name" }, line);
      });
    });
    svg("text", root, { x: (left + right) / 2, y: bottom + 31, class: "middle" }, plot.xlabel);
    svg("text", root, { transform: `translate(11 ${(bottom + 6) / 2}) rotate(-90)`, class: "middle" }, plot.ylabel);
  }

  drawData(layer, left, right, bottom) {
    const { plot, x, y } = this;
    for (const [start, end] of plot.bands) {
      svg("rect", layer, { x: x(start), y: 6, width: Math.max(x(end) - x(start), 2), height: bottom, class: "band" });
    }
    for (const { outlines, colour } of plot.areas) {
      const loops = outlines.map((xy) => this.path(xy.filter((_, k) => k % 2 === 0), xy.filter((_, k) => k % 2)));
      svg("path", layer, { d: loops.join("Z"), fill: colour, "fill-rule": "evenodd" });
    }
    for (const bar of plot.bars) this.drawBar(layer, bar);
    for (const level of plot.levels) {
      svg("path", layer, { d: `M${left} ${y(level.y)}H${right}`, stroke: level.colour, class: level.style });
    }
    for (const curve of plot.curves) {
      if (!MARKERS.includes(curve.style)) {
        svg("path", layer, { d: this.path(curve.x, curve.y), stroke: curve.colour, class: curve.style });
        continue;
      }
      curve.x.slice(0, MOST_MARKERS).forEach((value, k) => {
        if (Number.isFinite(value + curve.y[k])) drawMarker(layer, x(value), y(curve.y[k]), curve.colour, curve.style);
      });
    }
  }

  drawBar(layer, { start, end, top, bottom, colour, label, text }) {
    const { x, y } = this;
    const [width, height] = [Math.max(x(end) - x(start) - 0.7, 0.6), y(bottom) - y(top)];
    const bar = svg("rect", layer, { x: x(start), y: y(top), width, height, rx: 1.5, fill: colour });
    svg("title", bar, {}, `${text || label}: ${start.toFixed(3)} to ${end.toFixed(3)} s`);
    if (text && 5.6 * text.length < width) {
      svg("text", layer, { x: x(start) + width / 2, y: y(top) + height / 2 + 3.5, class: "middle step" }, text);
    }
  }

  path(xs, ys) {
    let [words, verb] = ["", "M"];
    xs.forEach((value, k) => {
      const isThere = Number.isFinite(value + ys[k]);
      if (isThere) words += `${verb}${this.x(value).toFixed(1)} ${this.y(ys[k]).toFixed(1)}`;
      verb = isThere ? "L" : "M";
    });
    return words;
  }

  show(moment) {
    if (!this.hasCursor) return;
    // An arm that begins another cycle jumps across its plot, so places are not taken between frames.
    const [x, y] = this.plot.is_timed ? [moment.time] : this.plot.place.map((values) => values[moment.nearest]);
    this.moment = moment;
    this.cursor.setAttribute("transform", `translate(${this.x(x)} ${y === undefined ? 0 : this.y(y)})`);
    this.cursor.dataset.time = moment.time;
  }

  listen() {
    const follow = (event) => {
      const frame = this.root.getBoundingClientRect();
      this.goTo(this.timeAt(event.clientX - frame.left, event.clientY - frame.top));
    };
    this.root.classList.add("scrubs");
    this.root.addEventListener("click", follow);
    this.root.addEventListener("pointermove", (event) => event.buttons === 1 && follow(event));
  }

  /** The time whose cursor is nearest to a point, in pixels. A click beside a marker goes to the marker. */
  timeAt(across, down) {
    if (this.plot.is_timed) {
      const marks = this.plot.curves.filter((curve) => MARKERS.includes(curve.style) && curve.x.length < 50);
      const near = marks.flatMap((curve) => [...curve.x]).find((time) => Math.abs(this.x(time) - across) < 6);
      return near ?? this.x.back(across);
    }
    const [xs, ys] = this.plot.place;
    const misses = xs.map((value, k) => Math.hypot(this.x(value) - across, ys ? this.y(ys[k]) - down : 0));
    return DATA.replay.t[misses.indexOf(Math.min(...misses))];
  }
}

function drawMarker(parent, x, y, colour, style) {
  if (style === "crosses") svg("path", parent, { d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`, stroke: colour, class: style });
  else svg("circle", parent, { cx: x, cy: y, r: 3, stroke: colour, fill: style === "dots" ? colour : "white" });
}
