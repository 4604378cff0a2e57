// Draws the records of experiments/plots/plot.py as SVG, each with a cursor.

const MARKERS = ["dots", "rings", "crosses"];
const MOST_MARKERS = 1500;
const ROW_HEIGHT = 62;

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
      if (value < least && value > -Infinity) least = value;
      if (value > most && value < Infinity) most = value;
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

/** The first index of a curve that is in a range of x, and the one after its last, with a neighbour on each side. */
function findVisible(curve, [start, end]) {
  return curve.isRising ? [findIndex(curve.x, start), findIndex(curve.x, end) + 2] : [0, curve.x.length];
}

/** Text that would be wider than `room` pixels is made narrower, since a name that is cut may read as another. */
function fitText(element, room) {
  if (element.getComputedTextLength() <= room) return;
  element.setAttribute("textLength", room);
  element.setAttribute("lengthAdjust", "spacingAndGlyphs");
}

class PlotView {
  /** The `player` has the time and the zoom. There is none if nothing was simulated. */
  constructor(figure, plot, player) {
    for (const curve of plot.curves) {
      Object.assign(curve, { series: SERIES[curve.series], limit: SERIES[curve.limit] });
      if (curve.series) Object.assign(curve, { x: curve.series.x, y: curve.series.y });
    }
    plot.place = plot.place.map((number) => SERIES[number]);
    Object.assign(this, { figure, plot, player, width: 0, isStale: true });
    this.root = svg("svg", figure, { role: "img", "aria-label": plot.title });
    this.hasCursor = plot.is_timed || plot.place.length > 0;
    this.legend = new Legend(figure, plot, () => this.refresh(true));
    this.refresh(true);
    new ResizeObserver(() => requestAnimationFrame(() => this.update())).observe(figure);
    figure.closest("details").addEventListener("toggle", () => this.update());
    theme.listeners.push(() => this.refresh(true));
    if (this.hasCursor) this.listen();
  }

  /** After a zoom; or after `anything` else that changes the picture. */
  refresh(anything = false) {
    this.isStale ||= anything || this.plot.is_timed;
    this.update();
  }

  /** A plot that is folded away waits until it is opened. */
  update() {
    if (!this.figure.closest("details").open) return;
    const width = Math.round(this.figure.clientWidth) || this.width || 480;
    if (width !== this.width || this.isStale) {
      Object.assign(this, { width, isStale: false });
      this.draw();
      this.legend.paint();
    }
    if (this.player) this.show(this.player.time);
  }

  get curves() {
    return this.plot.curves.filter((curve) => !this.legend.hidden.has(curve.label));
  }

  /** The y axis fits what is in view, once the reader has zoomed in or hidden a curve. */
  chooseLimits() {
    const { plot, player } = this;
    const xlim = plot.is_timed ? player.range : (plot.xlim ?? extent(plot.curves.map((curve) => curve.x), 0.01));
    const isCloser = this.legend.hidden.size > 0 || (plot.is_timed && xlim[1] - xlim[0] < player.end);
    if (plot.ylim && (plot.rows.length || plot.is_square || !isCloser)) return [xlim, plot.ylim];
    const lines = this.curves.filter((curve) => curve.isRising || !isCloser || !plot.is_timed);
    const values = lines.map((curve) => curve.y.slice(...findVisible(curve, xlim)));
    const levels = plot.levels.filter((level) => level.label || !isCloser).map((level) => level.y);
    return [xlim, extent([...values, levels, plot.spans], 0.06)];
  }

  draw() {
    const { plot, root, width } = this;
    const [left, right] = [52, width - 12];
    const bottom = 6 + (plot.is_square ? right - left : plot.rows.length ? ROW_HEIGHT * plot.rows.length : 140);
    [this.xlim, this.ylim] = this.chooseLimits();
    root.replaceChildren();
    root.setAttribute("viewBox", `0 0 ${width} ${bottom + 36}`);
    this.x = scale(this.xlim, [left, right]);
    this.y = scale(this.ylim, [bottom, 6]);
    this.drawAxes(left, right, bottom);
    // A nested picture clips what is drawn in it.
    const box = { x: left - 4, y: 2, width: right - left + 8, height: bottom - 2 };
    const layer = svg("svg", root, { ...box, viewBox: Object.values(box).join(" ") });
    this.drawData(layer, left, right, bottom);
    if (!this.hasCursor) return;
    this.selection = svg("rect", layer, { y: 6, height: bottom, class: "selection" });
    this.cursor = svg("g", layer, { class: "cursor" });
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
      fitText(svg("text", root, { x: left - 6, y: y(value) + 4, class: "end" }, value), left - 22);
    }
    plot.rows.forEach((row, index) => {
      const [name, ...asides] = row.split("\n");
      const text = svg("text", root, { x: left, y: y(index - 0.42) });
      svg("tspan", text, { class: "name" }, name);
      text.append(["", ...asides].join(", "));
      fitText(text, right - left);
    });
    const across = svg("text", root, { x: (left + right) / 2, y: bottom + 31, class: "middle" }, plot.xlabel);
    const turned = { transform: `translate(11 ${(bottom + 6) / 2}) rotate(-90)`, class: "middle" };
    fitText(across, right - left);
    fitText(svg("text", root, turned, plot.ylabel), bottom);
  }

  drawData(layer, left, right, bottom) {
    const { plot, x, y } = this;
    const isInView = (start, end) => end >= this.xlim[0] && start <= this.xlim[1];
    for (const [start, end] of plot.bands.filter((band) => isInView(...band))) {
      svg("rect", layer, { x: x(start), y: 6, width: Math.max(x(end) - x(start), 2), height: bottom, class: "band" });
    }
    for (const { outlines, colour } of plot.areas) {
      const loops = outlines.map((xy) => this.path(xy.filter((_, k) => k % 2 === 0), xy.filter((_, k) => k % 2)));
      svg("path", layer, { d: loops.join("Z"), fill: theme.adapt(colour), "fill-rule": "evenodd" });
    }
    for (const bar of plot.bars.filter(({ start, end }) => isInView(start, end))) this.drawBar(layer, bar, left, right);
    for (const { y: level, colour, style } of plot.levels) {
      svg("path", layer, { d: `M${left} ${y(level)}H${right}`, stroke: theme.adapt(colour), class: style });
    }
    for (const curve of this.curves) {
      const colour = theme.adapt(curve.colour);
      if (!MARKERS.includes(curve.style)) {
        svg("path", layer, { d: this.path(...this.thin(curve)), stroke: colour, class: curve.style });
        continue;
      }
      const shown = [...curve.x.keys()].filter((k) => isInView(curve.x[k], curve.x[k]) && Number.isFinite(curve.y[k]));
      const stride = Math.ceil(shown.length / MOST_MARKERS);
      for (const k of shown.filter((_, n) => n % stride === 0)) {
        drawMarker(layer, x(curve.x[k]), y(curve.y[k]), colour, curve.style);
      }
    }
    for (const label of plot.labels) {
      svg("text", layer, { x: x(label.x) + 5, y: y(label.y) - 5 }, label.text).style.fill = theme.adapt(label.colour);
    }
  }

  /** The points in view; or if a pixel holds many, its lowest and its highest. */
  thin(curve) {
    const [xs, ys] = [curve.x, curve.y].map((values) => values.slice(...findVisible(curve, this.xlim)));
    const size = Math.floor(xs.length / this.width);
    if (size < 3 || !curve.isRising) return [xs, ys];
    const kept = [];
    for (let first = 0; first < xs.length; first += size) {
      let [low, high] = [first, first];
      for (let k = first; k < Math.min(first + size, xs.length); k++) {
        if (!(ys[k] >= ys[low]) && !Number.isNaN(ys[k])) low = k;
        if (!(ys[k] <= ys[high]) && !Number.isNaN(ys[k])) high = k;
      }
      kept.push(Math.min(low, high), Math.max(low, high));
    }
    return [kept.map((k) => xs[k]), kept.map((k) => ys[k])];
  }

  drawBar(layer, { start, end, top, bottom, colour, label, text, words }, left, right) {
    const { x, y } = this;
    const [first, last] = [Math.max(x(start), left), Math.min(x(end), right)];
    const [width, height] = [Math.max(last - first - 0.7, 1), y(bottom) - y(top)];
    const bar = svg("rect", layer, { x: first, y: y(top), width, height, rx: 1.5, fill: theme.adapt(colour) });
    svg("title", bar, {}, `${words || label}: ${start.toFixed(3)} to ${end.toFixed(3)} s`);
    if (!text || width < 12) return;
    const middle = { x: first + width / 2, y: y(top) + height / 2 + 3.5, class: "middle step" };
    const name = svg("text", layer, middle, text);
    if (name.getComputedTextLength() > 1.35 * (width - 2)) name.remove();
    else fitText(name, width - 2);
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

  show(time) {
    if (!this.cursor || !this.figure.closest("details").open) return;
    const [x, y] = this.plot.is_timed ? [time] : this.plot.place.map((one) => one.at(Math.min(time, one.end)));
    this.cursor.setAttribute("transform", `translate(${this.x(x)} ${y === undefined ? 0 : this.y(y)})`);
    this.cursor.dataset.time = time;
    this.legend.show(time);
  }

  listen() {
    const locate = (event) => {
      const frame = this.root.getBoundingClientRect();
      return [event.clientX - frame.left, event.clientY - frame.top];
    };
    const follow = (event) => {
      if (!event.shiftKey) this.player.goTo(this.findTime(...locate(event), event.type === "click"));
    };
    this.root.classList.add("scrubs");
    this.root.addEventListener("click", follow);
    this.root.addEventListener("pointermove", (event) => event.buttons === 1 && follow(event));
    if (this.plot.is_timed) this.listenForZoom((event) => locate(event)[0]);
  }

  /** `across` gives an event's place in pixels. A pinch on a touchpad arrives as ctrl and the wheel. */
  listenForZoom(across) {
    const { root, player } = this;
    let anchor = null;
    const findEnds = (event) => [anchor, across(event)].sort((a, b) => a - b);
    root.addEventListener("pointerdown", (event) => {
      anchor = event.shiftKey ? across(event) : null;
      if (event.shiftKey) root.setPointerCapture(event.pointerId);
    });
    root.addEventListener("pointermove", (event) => {
      if (anchor === null) return;
      const [first, last] = findEnds(event);
      this.selection.setAttribute("x", first);
      this.selection.setAttribute("width", last - first);
    });
    root.addEventListener("pointerup", (event) => {
      const [first, last] = anchor === null ? [0, 0] : findEnds(event);
      anchor = null;
      this.selection.setAttribute("width", 0);
      if (last - first > 3) player.zoomTo(this.x.back(first), this.x.back(last));
    });
    root.addEventListener("dblclick", () => player.zoomTo(0, player.end));
    const wheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      player.zoomBy(Math.exp(clamp(event.deltaY, -60, 60) * 0.01), this.x.back(across(event)));
    };
    root.addEventListener("wheel", wheel, { passive: false });
  }

  /** The time whose cursor is nearest to a point, in pixels. A click beside a marker `snaps` to the marker. */
  findTime(across, down, snaps) {
    if (this.plot.is_timed) {
      const marks = this.curves.filter((curve) => snaps && MARKERS.includes(curve.style) && curve.x.length < 50);
      const near = marks.flatMap((curve) => [...curve.x]).find((time) => Math.abs(this.x(time) - across) < 6);
      return near ?? clamp(this.x.back(across), ...this.xlim);
    }
    const [xs, ys] = this.plot.place;
    const times = DATA.replay.t;
    const misses = times.map((time) => Math.hypot(this.x(xs.at(time)) - across, ys ? this.y(ys.at(time)) - down : 0));
    return times[misses.indexOf(Math.min(...misses))];
  }
}

function drawMarker(parent, x, y, colour, style) {
  if (style === "crosses") svg("path", parent, { d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`, stroke: colour, class: style });
  else svg("circle", parent, { cx: x, cy: y, r: 3, stroke: colour, fill: style === "dots" ? colour : theme.read("paper") });
}
