// One time, which the replay and every plot follow.

const byId = (id) => document.getElementById(id);

class Player {
  constructor(replay) {
    Object.assign(this, { replay, end: replay.t.at(-1), time: 0, isPlaying: false, plots: [] });
    this.view = new CellView(byId("view"), replay);
    byId("scrub").max = this.end;
    byId("hulls").checked = !this.view.hasWebGl; // they have far fewer triangles
    this.view.showHulls(byId("hulls").checked);
    this.listen();
  }

  listen() {
    byId("play").addEventListener("click", () => this.play(!this.isPlaying));
    byId("scrub").addEventListener("input", (event) => this.goTo(Number(event.target.value)));
    byId("recentre").addEventListener("click", () => this.view.orbit.reset());
    byId("hulls").addEventListener("change", (event) => {
      this.view.showHulls(event.target.checked);
      this.view.render();
    });
    for (const button of document.querySelectorAll("button.moment")) {
      button.addEventListener("click", () => {
        this.goTo(Number(button.dataset.time));
        byId("replay").scrollIntoView({ block: "nearest", behavior: "smooth" });
      });
    }
    document.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.view.fit()).observe(byId("view"));
  }

  /** The space bar plays and pauses, and the arrows go a frame at a time. */
  press(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.target !== document.body && event.target !== byId("scrub")) return;
    if (event.key === " ") this.play(!this.isPlaying);
    else if (step && !event.altKey) this.goTo(this.replay.t[momentAt(this.time).nearest + step] ?? this.time);
    else return;
    event.preventDefault();
  }

  play(wanted) {
    this.isPlaying = wanted;
    byId("play").textContent = byId("play").ariaLabel = wanted ? "Pause" : "Play";
    cancelAnimationFrame(this.request);
    let before = performance.now();
    const tick = () => {
      const now = performance.now();
      const time = this.time + (Number(byId("speed").value) * Math.min(now - before, 500)) / 1000;
      before = now;
      this.show(this.time >= this.end ? 0 : time);
      this.request = requestAnimationFrame(tick);
    };
    if (wanted) this.request = requestAnimationFrame(tick);
  }

  goTo(time) {
    this.play(false);
    this.show(time);
  }

  show(time) {
    const moment = momentAt((this.time = clamp(time, 0, this.end)));
    const shown = this.replay.t[moment.nearest];
    const contacts = this.replay.contacts.filter(([start, end]) => start - 1e-8 <= shown && shown <= end + 1e-8);
    byId("scrub").value = this.time;
    byId("clock").value = `${this.time.toFixed(3)} s`;
    byId("closest").value = this.caption(moment.nearest, contacts[0]);
    byId("closest").className = contacts.length ? "touching" : "";
    this.view.show(moment, contacts.flatMap((contact) => contact.slice(2)));
    for (const plot of this.plots) plot.show(moment);
  }

  caption(frame, contact) {
    const { distance, labels, pairs, least } = this.replay;
    const words = (metres, a, b) => `${(1000 * metres).toFixed(1)} mm: ${a} and ${b}`;
    if (contact) return `Contact: ${contact[2]} and ${contact[3]}`;
    if (least && Math.abs(this.time - least.time) < 1e-6) return words(least.distance, ...least.links); // between frames
    if (!Number.isFinite(distance[frame])) return "";
    return words(distance[frame], labels[pairs[2 * frame]], labels[pairs[2 * frame + 1]]);
  }
}

const player = DATA.replay && new Player(DATA.replay);
const plotViews = [...document.querySelectorAll("figure[data-plot]")].map(
  (figure) => new PlotView(figure, DATA.plots[figure.dataset.plot], (time) => player.goTo(time)),
);
if (player) {
  player.plots = plotViews;
  player.show(DATA.opensAt);
}
