// Playing an episode's films in step.
const PIXELS_PER_METRE = 8; // unless that would show too little of the road, or too much
const SHORTEST_SPAN = 70; // m
const LONGEST_SPAN = 150; // m
const ARROW_STEP = 5; // frames
const LONGEST_TICK = 200; // ms of film for one repaint, so that a hidden tab skips nothing
const OPENING_LEAD = 12; // frames before the contact at which the page opens

const player = byId("player");
let shown = null; // the episode, with the frames of its `cause`, `onset`, `contact` and `last`
let now = 0; // the frame, which may be fractional
let animation = null; // the request for the next repaint, while it plays
let painters = [];

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function layOut() {
  byId("roads").replaceChildren();
  byId("plots").replaceChildren();
  painters = [];
  if (shown.views.length === 0) return;
  const span = clamp(byId("roads").clientWidth / PIXELS_PER_METRE, SHORTEST_SPAN, LONGEST_SPAN);
  for (const view of shown.views) painters.push(addRoad(byId("roads"), view, span));
  // All figures come first, since a plot needs its final width.
  const figures = PLOTS.map(() => add(byId("plots"), "figure"));
  PLOTS.forEach((plot, index) => painters.push(addPlot(figures[index], plot, shown, pauseAt)));
  seek(now);
}

function seek(frame) {
  now = clamp(frame, 0, shown.last);
  byId("time").value = Math.round(now);
  byId("clock").value = timeOf(now);
  for (const paint of painters) paint(now);
}

function play() {
  pause();
  if (now >= shown.last) seek(0);
  let lastTime = null;
  const tick = (time) => {
    const elapsed = lastTime === null ? 0 : Math.min(time - lastTime, LONGEST_TICK);
    lastTime = time;
    seek(now + (elapsed / 1000) * FRAME_RATE);
    if (now < shown.last) animation = requestAnimationFrame(tick);
    else pause();
  };
  animation = requestAnimationFrame(tick);
  byId("play").textContent = "Pause";
}

function pause() {
  cancelAnimationFrame(animation);
  animation = null;
  byId("play").textContent = "Play";
}

function playOrPause() {
  if (animation === null) play();
  else pause();
}

// Do nothing for a moment that the episode lacks.
function pauseAt(frame) {
  if (frame === null) return;
  pause();
  seek(frame);
}

// Return the frames at which an episode's films have something to show, or null where they lack it.
function momentsOf(episode) {
  const own = episode.views.map((view) => films[view.film]);
  const last = Math.max(0, ...own.map((film) => film.last));
  const ifReached = (frame) => (frame !== null && frame <= last ? frame : null);
  return {
    last,
    cause: ifReached(own[0]?.cause ?? null),
    onset: ifReached(own[0]?.onset ?? null),
    contact: own.find((film) => film.crashed)?.last ?? null,
  };
}

function show(episode) {
  shown = { ...episode, ...momentsOf(episode) };
  for (const other of episodes) other.row.classList.toggle("shown", other === episode);
  byId("title").textContent = `${episode.agent} in ${episode.episode_id}`;
  add(byId("title"), "em", {}, episode.hazard ?? episode.event);
  byId("why").textContent = `${episode.why[0].toUpperCase()}${episode.why.slice(1)}.`;
  byId("note").textContent = episode.note;
  byId("command").textContent = episode.command;
  byId("film").hidden = episode.views.length === 0;
  byId("time").max = shown.last;
  for (const moment of ["cause", "onset", "contact"]) byId(moment).disabled = shown[moment] === null;
  for (const moment of ["cause", "onset"]) {
    const entry = byId(`${moment}-legend`);
    entry.hidden = shown[moment] === null;
    entry.querySelector("output").value = timeOf(shown[moment]);
  }
  byId("cause-words").textContent = episode.warning ? `: ${episode.warning}` : "";
  now = 0;
  layOut();
}

// Scroll to the player. If the screen is too small for all of it, show its top, which has the agent.
function reveal() {
  const fits = player.offsetHeight < innerHeight;
  player.focus({ preventScroll: true });
  player.scrollIntoView({ block: fits ? "nearest" : "start" });
}

function start(episode) {
  pause();
  show(episode);
  if (episode.views.length > 0) play();
  reveal();
}

// Start the episode that is so many visible rows further down, if there is one.
function startNeighbour(offset) {
  const rows = [...listBody.rows].filter((row) => !row.hidden);
  const row = rows[rows.indexOf(shown.row) + offset];
  if (row) start(episodes[row.dataset.place]);
}

function step(direction, event) {
  const frames = event.shiftKey ? FRAME_RATE : ARROW_STEP;
  pauseAt(Math.round(now) + direction * frames);
}

const KEYS = {
  " ": playOrPause,
  arrowleft: (event) => step(-1, event),
  arrowright: (event) => step(1, event),
  home: () => pauseAt(0),
  end: () => pauseAt(shown.last),
  s: () => pauseAt(shown.cause),
  e: () => pauseAt(shown.onset),
  c: () => pauseAt(shown.contact),
  n: () => startNeighbour(1),
  p: () => startNeighbour(-1),
};

// The space bar plays from anywhere on the page. The other keys need the player to have the focus.
document.onkeydown = (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  const isSpace = event.key === " ";
  if (isSpace && event.target.matches("button, select")) return; // which the space bar operates
  if (!player.contains(event.target)) {
    if (!isSpace) return;
    reveal();
  }
  event.preventDefault();
  action(event);
};

byId("play").onclick = playOrPause;
for (const moment of ["cause", "onset", "contact"]) byId(moment).onclick = () => pauseAt(shown[moment]);
byId("time").oninput = () => pauseAt(byId("time").valueAsNumber);
for (const episode of episodes) {
  episode.row.onclick = () => start(episode);
  episode.row.onkeydown = (event) => {
    if (event.key === "Enter") start(episode);
  };
}
window.onresize = layOut;

// Rate an episode as the page's first. Best is a crash that the other drivers avoid.
function interestOf(episode) {
  if (episode.views.length === 0) return -1;
  const [agent, ...others] = episode.views.map((view) => films[view.film]);
  if (!agent.crashed) return 0;
  return 1 + others.filter((film) => !film.crashed).length;
}

function openPlayer() {
  const interests = episodes.map(interestOf);
  player.hidden = false;
  show(episodes[interests.indexOf(Math.max(...interests))]);
  if (shown.contact !== null) seek(shown.contact - OPENING_LEAD);
  else if (shown.onset !== null) seek(shown.onset);
}

openPlayer();
