// Playing an episode's films in step. `films.py` describes them. Time is counted in frames.
const FRAME_RATE = 25;
const PLOTS = [
  { key: "v_lon", label: "Speed", unit: "m/s", least: 2 },
  { key: "a_lon", label: "Acceleration", unit: "m/s²", least: 1 },
  { key: "gap", label: "Gap ahead", unit: "m", least: 5 },
];
const LARGEST_GAP = 100; // m in the plot
let shown, now = 0, playing = false, painters = [];

function add(parent, tag, attributes = {}, text = "") {
  const inPicture = tag === "svg" || parent instanceof SVGElement;
  const node = inPicture
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

for (const film of films) {
  for (const vehicle of [film.ego, ...film.others, ...(film.believed ??= [])])
    for (const key of ["lon", "lat", "v_lon", "a_lon", "gap"]) {
      let sum = 0;
      vehicle[key] &&= vehicle[key].map((change) => (sum += change) / 100);
    }
  film.ego.gap = film.ego.gap.map((gap) => (gap < 0 ? NaN : gap));
  film.last = film.frames.at(-1);
  film.crashed = ["collision", "off_road"].includes(film.outcome);
}

function between(values, at) {
  const index = Math.floor(at), share = at - index;
  return share ? values[index] + share * (values[index + 1] - values[index]) : values[index];
}

// The pictures of roads are in metres, with y pointing down and so against `lat`.
function addVehicle(road, [length, width], kind) {
  const node = add(road, "g", { class: `vehicle ${kind}` });
  const across = { y: -width / 2, height: width };
  add(node, "rect", { x: -length / 2, width: length, rx: 0.45, ...across });
  add(node, "rect", { class: "glass", x: length / 2 - Math.min(1.9, length / 2), width: 0.7, y: -0.38 * width, height: 0.76 * width, rx: 0.25 });
  add(node, "rect", { class: "lights", x: -length / 2 - 0.15, width: 0.55, rx: 0.2, ...across });
  return (lon, lat, braking, unseen = false) => {
    node.style.display = Number.isFinite(lon) ? "" : "none";
    if (Number.isFinite(lon)) node.setAttribute("transform", `translate(${lon} ${-lat})`);
    node.classList.toggle("braking", braking);
    node.classList.toggle("unseen", unseen);
  };
}

function addRoad(view, span) {
  const film = films[view.film], { ego, frames, markings } = film;
  const figure = add($("roads"), "figure", { class: view.role });
  const caption = add(figure, "figcaption");
  add(caption, "i");
  add(caption, "b", {}, view.name);
  caption.append(view.role === "baseline" ? ", the baseline, " : " ", view.words);
  const [right, left] = [Math.min(markings[0], ...ego.lat) - 1.8, Math.max(markings.at(-1), ...ego.lat) + 1.8];
  const road = add(figure, "svg", { role: "img", "aria-label": `${view.name} from above` });
  const from = 18 * Math.floor((ego.lon[0] - span) / 18), to = ego.lon.at(-1) + span;
  markings.forEach((lat, index) => {
    const kind = index && index < markings.length - 1 ? "marking dashed" : "marking";
    add(road, "path", { class: kind, d: `M${from} ${-lat}H${to}` });
  });
  const others = [...film.others, ...film.believed];
  const kindOf = (other) => (film.believed.includes(other) ? "believed" : other.actor ? "actor" : "");
  const placeOthers = others.map((other) => addVehicle(road, other.size, kindOf(other)));
  const path = add(road, "polyline", { class: "trail" });
  const placeEgo = addVehicle(road, ego.size, "ego");
  const ring = add(road, "circle", { class: "crash", cx: ego.lon.at(-1), cy: -ego.lat.at(-1), r: ego.size[0] / 2 + 1.6 });
  return () => {
    const frame = Math.min(now, film.last), lon = between(ego.lon, frame);
    const before = frames.findLastIndex((each) => each <= frame);
    const shot = before + ((frame - frames[before]) / (frames[before + 1] - frames[before]) || 0);
    road.setAttribute("viewBox", `${lon - 0.28 * span} ${-left} ${span} ${left - right}`);
    placeEgo(lon, between(ego.lat, frame), between(ego.a_lon, frame) < -1);
    path.setAttribute("points", ego.lon.slice(0, frame + 1).map((x, at) => `${x},${-ego.lat[at]}`).join(" "));
    others.forEach((other, index) => {
      const at = shot - other.first;
      const [braking, unseen] = [other.braking, other.unseen ?? []].map((shots) => shots.includes(Math.round(at)));
      placeOthers[index](between(other.lon, at), between(other.lat, at), braking, unseen);
    });
    ring.style.display = film.crashed && now >= film.last ? "" : "none";
    figure.classList.toggle("over", now > film.last);
  };
}

function addPlot({ key, label, unit, least }, figure) {
  const series = shown.views.map((view) => films[view.film].ego[key]);
  const caption = add(figure, "figcaption", {}, `${label} (${unit})`);
  const readings = shown.views.map((view) => add(caption, "b", { class: view.role }));
  const values = series.flat().filter(Number.isFinite);
  const low = key === "gap" ? 0 : Math.floor(Math.min(...values));
  const high = Math.max(Math.ceil(Math.min(Math.max(...values), LARGEST_GAP)), low + least);
  const width = figure.clientWidth, height = 104;
  const x = (frame) => 28 + (frame / Math.max(shown.last, 1)) * (width - 32);
  const y = (value) => 6 + ((high - value) / (high - low)) * (height - 26);
  const plot = add(figure, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  const clearOfEnds = y(0) > y(high) + 12 && y(0) < y(low) - 12;
  for (const tick of [low, high, ...(clearOfEnds ? [0] : [])]) {
    add(plot, "path", { class: "grid", d: `M${x(0)} ${y(tick)}H${x(shown.last)}` });
    add(plot, "text", { x: 23, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  const apart = FRAME_RATE * Math.ceil(shown.last / FRAME_RATE / 5 || 1);
  for (let frame = 0; x(frame) < width - 12; frame += apart)
    add(plot, "text", { x: x(frame), y: height - 4 }, `${frame / FRAME_RATE} s`);
  const upright = (frame) => `M${x(frame)} ${y(high)}V${y(low)}`;
  if (shown.onset !== null) add(plot, "path", { class: "onset", d: upright(shown.onset) });
  for (const [index, view] of [...shown.views.entries()].reverse()) {
    const own = series[index], visible = (frame) => own[frame] <= high;
    const moves = own.map((value, frame) => (visible(frame) ? `${visible(frame - 1) ? "L" : "M"}${x(frame)} ${y(value)}` : ""));
    add(plot, "path", { class: `curve ${view.role}`, d: moves.join("") });
  }
  const cursor = add(plot, "path", { class: "cursor" });
  plot.onpointerdown = plot.onpointermove = (event) => {
    const across = event.clientX - plot.getBoundingClientRect().left;
    if (event.buttons) pauseAt(Math.round((across - x(0)) / (x(1) - x(0))));
  };
  return () => {
    cursor.setAttribute("d", upright(now));
    series.forEach((own, index) => {
      const value = own[Math.round(now)];
      readings[index].textContent = Number.isFinite(value) ? value.toFixed(value < 100 ? 1 : 0).replace(/^-0.0/, "0.0") : "–";
    });
  };
}

function layOut() {
  $("roads").replaceChildren();
  $("plots").replaceChildren();
  painters = [];
  if (!shown.views.length) return;
  const span = Math.min(Math.max($("roads").clientWidth / 8, 70), 150); // m in view
  const figures = PLOTS.map(() => add($("plots"), "figure"));
  painters = [
    ...shown.views.map((view) => addRoad(view, span)),
    ...PLOTS.map((plot, index) => addPlot(plot, figures[index])),
  ];
  seek(now);
}

function seek(frame) {
  now = Math.min(Math.max(frame, 0), shown.last);
  $("time").value = Math.round(now);
  $("clock").value = `${(now / FRAME_RATE).toFixed(1)} s`;
  for (const paint of painters) paint();
}

function setPlaying(wanted) {
  cancelAnimationFrame(playing);
  $("play").textContent = wanted ? "Pause" : "Play";
  if (wanted && now >= shown.last) seek(0);
  let before;
  const tick = (time) => {
    seek(now + (Math.min(time - (before ?? time), 200) / 1000) * FRAME_RATE);
    before = time;
    if (now < shown.last) playing = requestAnimationFrame(tick);
    else setPlaying(false);
  };
  playing = wanted && requestAnimationFrame(tick);
}

function pauseAt(frame) {
  if (frame === null) return;
  setPlaying(false);
  seek(frame);
}

function show(episode) {
  const own = episode.views.map((view) => films[view.film]);
  const onset = own[0]?.onset ?? null, last = Math.max(0, ...own.map((film) => film.last));
  shown = {
    ...episode,
    last,
    onset: onset === null || onset * FRAME_RATE > last ? null : Math.round(onset * FRAME_RATE),
    contact: own.find((film) => film.crashed)?.last ?? null,
  };
  for (const other of episodes) other.row.classList.toggle("shown", other === episode);
  $("title").textContent = `${episode.agent} in ${episode.episode_id}`;
  add($("title"), "em", {}, episode.hazard ?? episode.event);
  $("why").textContent = `${episode.why[0].toUpperCase()}${episode.why.slice(1)}.`;
  $("note").textContent = episode.note;
  $("command").textContent = episode.command;
  $("film").hidden = !own.length;
  $("time").max = last;
  for (const moment of ["onset", "contact"]) $(moment).disabled = shown[moment] === null;
  now = 0;
  layOut();
}

function start(episode) {
  if (!episode) return;
  show(episode);
  setPlaying(episode.views.length > 0);
  $("player").focus({ preventScroll: true });
  $("player").scrollIntoView({ block: "nearest" });
}

function neighbour(offset) {
  const rows = [...body.rows].filter((row) => !row.hidden);
  const row = rows[rows.indexOf(shown.row) + offset];
  return episodes.find((episode) => episode.row === row);
}

const KEYS = {
  " ": () => setPlaying(!playing),
  arrowleft: (event) => pauseAt(Math.round(now) - (event.shiftKey ? FRAME_RATE : 5)),
  arrowright: (event) => pauseAt(Math.round(now) + (event.shiftKey ? FRAME_RATE : 5)),
  home: () => pauseAt(0),
  end: () => pauseAt(shown.last),
  e: () => pauseAt(shown.onset),
  c: () => pauseAt(shown.contact),
  n: () => start(neighbour(1)),
  p: () => start(neighbour(-1)),
};
$("player").onkeydown = (event) => {
  const action = KEYS[event.key.toLowerCase()];
  const pressesButton = event.key === " " && event.target.tagName === "BUTTON";
  if (!action || pressesButton || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
};
$("play").onclick = KEYS[" "];
$("onset").onclick = KEYS.e;
$("contact").onclick = KEYS.c;
$("time").oninput = () => pauseAt($("time").valueAsNumber);
for (const episode of episodes) {
  episode.row.onclick = () => start(episode);
  episode.row.onkeydown = (event) => event.key === "Enter" && start(episode);
}
onresize = layOut;

// The page opens on a telling moment: half a second before a crash that the baseline avoids.
$("player").hidden = false;
const interest = ({ views }) => {
  const crashed = views.map((view) => films[view.film].crashed);
  return crashed[0] ? 1 + crashed.filter((each) => !each).length : Math.sign(views.length) - 1;
};
show(episodes.reduce((best, episode) => (interest(episode) > interest(best) ? episode : best)));
seek(shown.contact === null ? (shown.onset ?? 0) : shown.contact - 12);
