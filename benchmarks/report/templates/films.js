// Reading the films, which `films.py` describes. From here on, time is counted in frames.
const FRAME_RATE = 25;
const SERIES = ["lon", "lat", "v_lon", "a_lon", "gap"];

// Return the values of a series that is stored as differences in hundredths.
function unpack(differences) {
  let sum = 0;
  return differences.map((difference) => {
    sum += difference;
    return sum / 100;
  });
}

// Return the frame of a time in seconds, or null for a time that a film lacks.
function frameOf(seconds) {
  return typeof seconds === "number" ? Math.round(seconds * FRAME_RATE) : null;
}

function timeOf(frame) {
  return `${(frame / FRAME_RATE).toFixed(1)} s`;
}

// Return the value at a fractional index. Outside the series that is no finite number.
function interpolate(values, position) {
  const index = Math.floor(position);
  const share = position - index;
  if (share === 0) return values[index];
  return values[index] + share * (values[index + 1] - values[index]);
}

// Return the fractional index of the shot at a frame.
function shotAt(film, frame) {
  const before = film.frames.findLastIndex((each) => each <= frame);
  if (before === film.frames.length - 1) return before;
  return before + (frame - film.frames[before]) / (film.frames[before + 1] - film.frames[before]);
}

for (const film of films) {
  film.believed ??= []; // release 0.2 has none
  for (const vehicle of [film.ego, ...film.others, ...film.believed]) {
    for (const key of SERIES) {
      if (key in vehicle) vehicle[key] = unpack(vehicle[key]);
    }
  }
  film.ego.gap = film.ego.gap.map((gap) => (gap < 0 ? NaN : gap));
  film.cause = frameOf(film.cause);
  film.onset = frameOf(film.onset);
  film.last = film.frames.at(-1);
  film.crashed = ["collision", "off_road"].includes(film.outcome);
}

// Append an element of HTML or SVG, and return it.
function add(parent, tag, attributes = {}, text = "") {
  const isPicture = tag === "svg" || parent instanceof SVGElement;
  const node = isPicture
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}
