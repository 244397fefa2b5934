// Drawing a film from above. The pictures are in metres, with y pointing down and so against `lat`.
const VERGE = 1.8; // m in view beside the road
const DASH_PERIOD = 18; // m from one dash to the next, as in the style sheet
const SHARE_BEHIND = 0.28; // of the view that lies behind the ego
const BRAKE_LIGHTS = -1; // m/s² below which they are lit
const RING_MARGIN = 1.6; // m around a crashed ego

// Draw a vehicle, and return a function that puts it in its place.
function addVehicle(road, [length, width], kind) {
  const node = add(road, "g", { class: `vehicle ${kind}` });
  const rear = -length / 2;
  const windscreen = Math.max(length / 2 - 1.9, 0);
  const fullWidth = { y: -width / 2, height: width };
  const innerWidth = { y: -0.38 * width, height: 0.76 * width };
  add(node, "rect", { x: rear, width: length, rx: 0.45, ...fullWidth });
  add(node, "rect", { class: "glass", x: windscreen, width: 0.7, rx: 0.25, ...innerWidth });
  add(node, "rect", { class: "lights", x: rear - 0.15, width: 0.55, rx: 0.2, ...fullWidth });
  return (lon, lat, isBraking, isUnseen = false) => {
    const isInView = Number.isFinite(lon);
    node.style.display = isInView ? "" : "none";
    if (isInView) node.setAttribute("transform", `translate(${lon} ${-lat})`);
    node.classList.toggle("braking", isBraking);
    node.classList.toggle("unseen", isUnseen);
  };
}

// Draw a vehicle other than the ego, and return a function that paints it at a fractional shot.
function addOther(road, other, kind) {
  const place = addVehicle(road, other.size, kind);
  const unseen = other.unseen ?? [];
  return (shot) => {
    const own = shot - other.first;
    const nearest = Math.round(own);
    const lon = interpolate(other.lon, own);
    const lat = interpolate(other.lat, own);
    place(lon, lat, other.braking.includes(nearest), unseen.includes(nearest));
  };
}

function kindOf(other) {
  if (other.ego) return "other-ego";
  return other.actor ? "actor" : "";
}

// Draw an arrow at the picture's edge, which points to another ego while that is beyond it.
function addPointer(road, other, span) {
  const arrow = add(road, "path", { class: "other-ego", d: "M0 0l-2 -1v2z" });
  return (shot, rearEdge) => {
    const lon = interpolate(other.lon, shot - other.first);
    const lat = interpolate(other.lat, shot - other.first);
    const edge = Math.min(Math.max(lon, rearEdge), rearEdge + span);
    const isBeyond = Math.abs(lon - edge) > other.size[0] / 2;
    arrow.style.display = isBeyond ? "" : "none";
    if (isBeyond) arrow.setAttribute("transform", `translate(${edge} ${-lat}) scale(${Math.sign(lon - edge)} 1)`);
  };
}

// Draw the ego with its trail, and return a function that paints them at a frame.
function addEgo(road, ego) {
  const trail = add(road, "polyline", { class: "trail" });
  const points = ego.lon.map((lon, frame) => `${lon},${-ego.lat[frame]}`);
  const place = addVehicle(road, ego.size, "ego");
  return (frame) => {
    const isBraking = interpolate(ego.a_lon, frame) < BRAKE_LIGHTS;
    place(interpolate(ego.lon, frame), interpolate(ego.lat, frame), isBraking);
    trail.setAttribute("points", points.slice(0, frame + 1).join(" "));
  };
}

function addMarkings(road, { ego, markings }, span) {
  const from = DASH_PERIOD * Math.floor((ego.lon[0] - span) / DASH_PERIOD);
  const to = ego.lon.at(-1) + span;
  markings.forEach((lat, index) => {
    const isInner = index > 0 && index < markings.length - 1;
    add(road, "path", { class: isInner ? "marking dashed" : "marking", d: `M${from} ${-lat}H${to}` });
  });
}

// Draw a barrier across each lane that ends, and beyond it grass up to the road's new edge.
function addLaneEnds(road, { ego, markings, ends = [] }, span) {
  const lanes = [...ends.keys()].filter((lane) => ends[lane] !== null);
  for (const lane of lanes.sort((one, other) => ends[one] - ends[other])) {
    const lon = ends[lane];
    const length = Math.max(ego.lon.at(-1) + span - lon, 0);
    const [right, left] = markings.slice(lane);
    const isOnTheRight = ends.slice(0, lane).every((end) => end !== null);
    const edge = isOnTheRight ? left : right;
    const height = markings.at(-1) + 2 * VERGE;
    add(road, "rect", { class: "gone", x: lon, y: isOnTheRight ? -edge : -edge - height, width: length, height });
    add(road, "path", { class: "marking", d: `M${lon} ${-edge}h${length}` });
    for (const kind of ["barrier", "barrier stripes"]) {
      add(road, "path", { class: kind, d: `M${lon + 0.5} ${-right}V${-left}` });
    }
  }
}

function addCaption(figure, view) {
  const caption = add(figure, "figcaption");
  add(caption, "i");
  add(caption, "b", {}, view.name);
  caption.append(view.role === "baseline" ? ", the baseline, " : " ", view.words);
}

// Return the words for how far a film's event has come at a frame.
function phaseAt(film, frame) {
  if (film.onset !== null && frame >= film.onset) return "the event has begun";
  if (film.cause !== null && frame >= film.cause) return "the cause shows";
  return "";
}

// Draw a view's road with `span` metres in sight, and return a function that paints it at a frame.
function addRoad(parent, view, span) {
  const film = films[view.film];
  const { ego, markings } = film;
  const figure = add(parent, "figure", { class: view.role });
  addCaption(figure, view);
  const phase = add(figure, "span", { class: "phase" });
  const road = add(figure, "svg", { role: "img", "aria-label": `${view.name} from above` });
  const right = Math.min(markings[0], ...ego.lat) - VERGE;
  const left = Math.max(markings.at(-1), ...ego.lat) + VERGE;
  addMarkings(road, film, span);
  addLaneEnds(road, film, span);
  const otherPainters = [
    ...film.others.map((other) => addOther(road, other, kindOf(other))),
    ...film.others.filter((other) => other.ego).map((other) => addPointer(road, other, span)),
    ...film.believed.map((other) => addOther(road, other, "believed")),
  ];
  const paintEgo = addEgo(road, ego);
  const radius = ego.size[0] / 2 + RING_MARGIN;
  const ring = add(road, "circle", { class: "crash", cx: ego.lon.at(-1), cy: -ego.lat.at(-1), r: radius });
  return (now) => {
    const frame = Math.min(now, film.last);
    const rearEdge = interpolate(ego.lon, frame) - SHARE_BEHIND * span;
    road.setAttribute("viewBox", `${rearEdge} ${-left} ${span} ${left - right}`);
    paintEgo(frame);
    const shot = shotAt(film, frame);
    for (const paint of otherPainters) paint(shot, rearEdge);
    ring.style.display = film.crashed && now >= film.last ? "" : "none";
    phase.textContent = phaseAt(film, frame);
    figure.classList.toggle("over", now > film.last);
  };
}
