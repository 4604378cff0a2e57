// The run, as experiments/report/page.py packed it.

const ARRAY_KINDS = { float32: Float32Array, uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array };
const NOT_A_NUMBER = 2 ** 16 - 1;

function unpacked(_key, value) {
  if (!value || !Object.hasOwn(ARRAY_KINDS, value.packed)) return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new ARRAY_KINDS[value.packed](bytes.buffer);
}

const DATA = JSON.parse(document.getElementById("data").textContent, unpacked);

const byId = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** The last index at which some rising `values` are not above `value`, or else 0. */
function findIndex(values, value) {
  let [before, after] = [0, values.length];
  while (after - before > 1) {
    const middle = (before + after) >> 1;
    if (values[middle] <= value) before = middle;
    else after = middle;
  }
  return before;
}

/** A time among some frames' `times`: the frames `before` and `after` it, the `share` of the way, and the `nearest`. */
function momentAt(time, times = DATA.replay.t) {
  const before = findIndex(times, time);
  const after = Math.min(before + 1, times.length - 1);
  const share = clamp((time - times[before]) / (times[after] - times[before] || 1), 0, 1);
  return { time, before, after, share, nearest: share < 0.5 ? before : after };
}

/** One `column` of a table that has a row of this `width` for each frame. */
function valueAt(moment, table, width = 1, column = 0) {
  const [first, second] = [table[moment.before * width + column], table[moment.after * width + column]];
  return first + moment.share * (second - first);
}

const stepTimes = new Map();

/** Values `y` at rising times `x`, from experiments/report/series.py. As a rule, there is one for each step. */
class Series {
  constructor({ dt, length, constant, steps, values, counts, low, quantum }) {
    Object.assign(this, { dt, end: (length - 1) * dt, quantum: quantum ?? 0, isThinned: Boolean(steps) });
    if (constant !== undefined) {
      Object.assign(this, { x: [0, this.end], y: [constant, constant] });
      return;
    }
    const key = `${dt} ${length}`;
    if (!steps && !stepTimes.has(key)) stepTimes.set(key, Float64Array.from({ length }, (_, k) => k * dt));
    this.x = steps ? Float64Array.from(steps, (step) => step * dt) : stepTimes.get(key);
    this.y = values ?? Float32Array.from(counts, (count) => (count === NOT_A_NUMBER ? NaN : low + quantum * count));
  }

  /** That of the nearest step, or NaN after the run's end. */
  at(time) {
    return time > this.end + this.dt / 2 ? NaN : this.y[momentAt(time, this.x).nearest];
  }
}

const SERIES = DATA.series.map((packed) => new Series(packed));

/** With about five digits, but none that are finer than the `quantum` to which it was rounded. */
function formatNumber(value, quantum = 0) {
  const size = Math.abs(value);
  if (size >= 1e6) return value.toExponential(3).replace("-", "−");
  const decimals = clamp(Math.min(size < 10 ? 3 : size < 1000 ? 2 : 1, -Math.floor(Math.log10(quantum))), 0, 3);
  return value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
}
