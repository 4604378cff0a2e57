// One time and one zoom, which the replay and every plot follow.

const FEWEST_STEPS_IN_VIEW = 10;

class Player {
  constructor(replay) {
    Object.assign(this, { replay, end: DATA.end, time: 0, isPlaying: false, plots: [] });
    this.range = [0, Math.max(this.end, DATA.dt)];
    this.view = new CellView(byId("view"), replay);
    byId("scrub").max = this.end;
    byId("hulls").checked = !this.view.hasWebGl; // they have far fewer triangles
    this.view.showHulls(byId("hulls").checked);
    replay.ghosts.forEach(({ name }, k) => byId("ghost").add(new Option(`ghost: ${name}`, k)));
    byId("ghost").add(new Option("no ghost", -1));
    byId("ghost").hidden = !replay.ghosts.length;
    this.listen();
    this.listenToKeys();
    this.listenToEvents();
  }

  listen() {
    const on = (id, name, act) => byId(id).addEventListener(name, act);
    on("play", "click", () => this.play(!this.isPlaying));
    on("scrub", "input", (event) => this.goTo(Number(event.target.value)));
    on("recentre", "click", () => this.view.orbit.reset());
    on("zoom-in", "click", () => this.zoomBy(1 / 3));
    on("zoom-out", "click", () => this.zoomBy(3));
    on("zoom-all", "click", () => this.zoomTo(0, this.end));
    on("ghost", "change", () => this.show(this.time));
    on("labels", "change", (event) => {
      this.view.showLabels(event.target.checked);
      this.view.render();
    });
    on("hulls", "change", (event) => {
      this.view.showHulls(event.target.checked);
      this.view.render();
    });
    new ResizeObserver(() => this.view.fit()).observe(byId("view"));
  }

  /** A control keeps its own keys only for someone who reached it with the tab key. */
  listenToKeys() {
    let isTabbing = false;
    document.addEventListener("pointerdown", () => (isTabbing = false), true);
    document.addEventListener("keydown", (event) => {
      isTabbing ||= event.key === "Tab";
      const owners = event.key === " " ? "button, summary, select, [type=checkbox]" : "select";
      const act = this.chooseAction(event);
      if (!act || event.altKey || event.ctrlKey || event.metaKey || (isTabbing && event.target.matches(owners))) return;
      event.preventDefault();
      if (!isTabbing) event.target.blur?.(); // or else releasing the space bar would press it
      act();
    });
  }

  chooseAction({ key, shiftKey }) {
    const stride = shiftKey ? Math.max((this.range[1] - this.range[0]) / 50, DATA.dt) : DATA.dt;
    const zoomIn = () => this.zoomBy(1 / 3);
    return {
      " ": () => this.play(!this.isPlaying),
      ArrowLeft: () => this.goTo(this.time - stride),
      ArrowRight: () => this.goTo(this.time + stride),
      "+": zoomIn,
      "=": zoomIn,
      "-": () => this.zoomBy(3),
      0: () => this.zoomTo(0, this.end),
    }[key];
  }

  listenToEvents() {
    for (const button of document.querySelectorAll("button.moment")) {
      const [time, start, end] = ["time", "start", "end"].map((key) => Number(button.dataset[key]));
      button.addEventListener("click", () => {
        // An event that would be only a few pixels wide gets a closer look.
        const room = Math.max(end - start, 0.3);
        if (room < (this.range[1] - this.range[0]) / 20) this.zoomTo(start - 2 * room, end + 2 * room);
        this.goTo(time);
        byId("replay").scrollIntoView({ block: "nearest", behavior: "smooth" });
      });
      if (Number.isNaN(start)) continue;
      const mark = html("i", byId("marks"), "");
      mark.dataset.kind = button.parentElement.dataset.kind;
      this.placeOnTrack(mark, start, end);
    }
    for (const filter of document.querySelectorAll("#kinds button")) {
      filter.addEventListener("click", () => {
        const isHidden = filter.ariaPressed === "true";
        filter.ariaPressed = String(!isHidden);
        for (const one of document.querySelectorAll("#events li, #marks i")) {
          if (one.dataset.kind === filter.dataset.kind) one.hidden = isHidden;
        }
      });
    }
  }

  placeOnTrack(element, start, end) {
    Object.assign(element.style, { left: `${(100 * start) / this.end}%`, width: `${(100 * (end - start)) / this.end}%` });
  }

  play(wanted) {
    this.isPlaying = wanted;
    byId("play").textContent = byId("play").ariaLabel = wanted ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    let [before, time] = [performance.now(), this.time];
    const tick = () => {
      const now = performance.now();
      time = time >= this.end ? 0 : time + (Number(byId("speed").value) * Math.min(now - before, 500)) / 1000;
      before = now;
      this.show(time);
      this.request = requestAnimationFrame(tick);
    };
    if (wanted) this.request = requestAnimationFrame(tick);
  }

  goTo(time) {
    this.play(false);
    this.show(time);
  }

  /** The time at `pivot` stays where it is in the plots. With none, the cursor comes to their middle. */
  zoomBy(factor, pivot) {
    const [start, end] = this.range;
    const width = Math.max(factor * (end - start), FEWEST_STEPS_IN_VIEW * DATA.dt);
    const first = pivot === undefined ? this.time - width / 2 : pivot - ((pivot - start) * width) / (end - start);
    this.zoomTo(first, first + width);
  }

  zoomTo(start, end) {
    const whole = Math.max(this.end, DATA.dt);
    const width = Math.min(Math.max(end - start, FEWEST_STEPS_IN_VIEW * DATA.dt), whole);
    const first = clamp(start, 0, whole - width);
    this.range = [first, first + width];
    const isWhole = width === whole;
    byId("range").value = isWhole ? "" : `${first.toFixed(3)} to ${(first + width).toFixed(3)} s`;
    byId("zoom-out").disabled = byId("zoom-all").disabled = byId("window").hidden = isWhole;
    this.placeOnTrack(byId("window"), ...this.range);
    for (const plot of this.plots) plot.refresh();
  }

  /** The cursor always stands on a step of the log, so that every value shown is one that was logged. */
  show(wanted) {
    const time = (this.time = clamp(Math.round(wanted / DATA.dt) * DATA.dt, 0, this.end));
    const [start, end] = this.range;
    if (time < start - 1e-9 || time > end + 1e-9) {
      const first = time - (end - start) * (this.isPlaying ? 0.05 : 0.5);
      this.zoomTo(first, first + end - start);
    }
    const isNow = ([first, last]) => first - DATA.dt / 2 <= time && time <= last + DATA.dt / 2;
    const captions = DATA.runs.map((run) => this.describeDistance(run, time, run.contacts.find(isNow)));
    byId("scrub").value = time;
    byId("clock").value = `${time.toFixed(DATA.dt < 1e-3 ? 4 : 3)} s`;
    byId("closest").value = captions.filter(Boolean).join("\n");
    byId("closest").className = DATA.runs.some((run) => run.contacts.some(isNow)) ? "touching" : "";
    const touching = DATA.runs[0].contacts.filter(isNow).flatMap((contact) => contact.slice(2));
    this.view.show(momentAt(time), touching, this.replay.ghosts[byId("ghost").value]);
    for (const plot of this.plots) plot.show(time);
  }

  describeDistance({ prefix, distance, changes, pairs, least }, time, contact) {
    const series = SERIES[distance];
    const millimetres = series.at(time);
    if (contact) return `${prefix}Contact: ${contact[2]} and ${contact[3]}`;
    if (!Number.isFinite(millimetres)) return time > series.end ? `${prefix}ended` : "";
    const [a, b] = pairs.names[pairs.numbers[findIndex(changes, Math.round(time / series.dt))]];
    const isLeast = least && Math.abs(time - least.time) < series.dt / 2 && millimetres - least.distance > 0.005;
    const between = isLeast ? `, and ${least.distance.toFixed(2)} mm before the next step` : "";
    return `${prefix}${series.isThinned ? "≈ " : ""}${millimetres.toFixed(2)} mm: ${a} and ${b}${between}`;
  }
}

const player = DATA.replay && new Player(DATA.replay);
const plotViews = [...document.querySelectorAll("figure[data-plot]")].map(
  (figure) => new PlotView(figure, DATA.plots[figure.dataset.plot], player),
);
if (player) {
  player.plots = plotViews;
  player.zoomTo(0, player.end);
  player.show(DATA.opensAt);
}
