// The run, as experiments/report/page.py packed it.

const ARRAY_KINDS = { float32: Float32Array, uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array };

function unpacked(_key, value) {
  if (!value || !Object.hasOwn(ARRAY_KINDS, value.packed)) return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new ARRAY_KINDS[value.packed](bytes.buffer);
}

const DATA = JSON.parse(document.getElementById("data").textContent, unpacked);

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** A time in seconds: the frames `before` and `after` it, the `share` of the way between them, and the `nearest`. */
function momentAt(time) {
  const times = DATA.replay.t;
  let before = 0;
  let after = times.length - 1;
  while (after - before > 1) {
    const middle = (before + after) >> 1;
    if (times[middle] <= time) before = middle;
    else after = middle;
  }
  const share = clamp((time - times[before]) / (times[after] - times[before] || 1), 0, 1);
  return { time, before, after, share, nearest: share < 0.5 ? before : after };
}

/** One `column` of a table that has a row of this `width` for each frame. */
function valueAt(moment, table, width = 1, column = 0) {
  const [first, second] = [table[moment.before * width + column], table[moment.after * width + column]];
  return first + moment.share * (second - first);
}
