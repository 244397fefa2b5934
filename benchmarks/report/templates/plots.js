// Plotting the ego's series of all views against time. The pictures are in pixels.
const PLOTS = [
  { key: "v_lon", label: "Speed", unit: "m/s", leastRange: 2 },
  { key: "a_lon", label: "Acceleration", unit: "m/s²", leastRange: 1 },
  { key: "gap", label: "Gap ahead", unit: "m", leastRange: 5 },
];
const LARGEST_VALUE = 100; // on an axis, which only a gap reaches
const PLOT_HEIGHT = 104;
const MARGINS = { left: 28, right: 4, top: 6, bottom: 20 };
const LABEL_ROOM = 12; // that a tick's label needs on each side
const MOST_TIME_STEPS = 5;

// Return a plot's range of values, and the functions `x` and `y` that give a pixel.
function scalesOf(plot, series, lastFrame, width) {
  const values = series.flat().filter(Number.isFinite);
  const low = plot.key === "gap" ? 0 : Math.floor(Math.min(...values));
  const highest = Math.min(Math.max(...values), LARGEST_VALUE);
  const high = Math.max(Math.ceil(highest), low + plot.leastRange);
  const innerWidth = width - MARGINS.left - MARGINS.right;
  const innerHeight = PLOT_HEIGHT - MARGINS.top - MARGINS.bottom;
  const x = (frame) => MARGINS.left + (frame / Math.max(lastFrame, 1)) * innerWidth;
  const y = (value) => MARGINS.top + ((high - value) / (high - low)) * innerHeight;
  return { low, high, x, y };
}

function addAxes(picture, { low, high, x, y }, lastFrame, width) {
  const ticks = [low, high];
  const hasRoomForZero = y(0) > y(high) + LABEL_ROOM && y(0) < y(low) - LABEL_ROOM;
  if (hasRoomForZero) ticks.push(0);
  for (const tick of ticks) {
    add(picture, "path", { class: "grid", d: `M${x(0)} ${y(tick)}H${x(lastFrame)}` });
    add(picture, "text", { x: MARGINS.left - 5, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  const secondsApart = Math.max(Math.ceil(lastFrame / FRAME_RATE / MOST_TIME_STEPS), 1);
  for (let seconds = 0; x(seconds * FRAME_RATE) < width - LABEL_ROOM; seconds += secondsApart) {
    add(picture, "text", { x: x(seconds * FRAME_RATE), y: PLOT_HEIGHT - 4 }, `${seconds} s`);
  }
}

// Return the path of a series, which breaks where a value is missing or above the plot.
function curveOf(values, { high, x, y }) {
  const isVisible = (frame) => values[frame] <= high;
  let path = "";
  values.forEach((value, frame) => {
    if (!isVisible(frame)) return;
    const command = isVisible(frame - 1) ? "L" : "M";
    path += `${command}${x(frame)} ${y(value)}`;
  });
  return path;
}

function readingOf(value) {
  if (!Number.isFinite(value)) return "–";
  const text = value.toFixed(value < LARGEST_VALUE ? 1 : 0);
  return text === "-0.0" ? "0.0" : text;
}

// Draw one of PLOTS for the shown episode, and return a function that paints its cursor at a frame.
// Dragging in the plot calls `onDrag` with a frame.
function addPlot(figure, plot, shown, onDrag) {
  const series = shown.views.map((view) => films[view.film].ego[plot.key]);
  const caption = add(figure, "figcaption", {}, `${plot.label} (${plot.unit})`);
  const readings = shown.views.map((view) => add(caption, "b", { class: view.role }));
  const width = figure.clientWidth;
  const scales = scalesOf(plot, series, shown.last, width);
  const { low, high, x, y } = scales;
  const viewBox = `0 0 ${width} ${PLOT_HEIGHT}`;
  const picture = add(figure, "svg", { viewBox, role: "img", "aria-label": plot.label });
  addAxes(picture, scales, shown.last, width);

  const upright = (frame) => `M${x(frame)} ${y(high)}V${y(low)}`;
  for (const moment of ["cause", "onset"]) {
    if (shown[moment] !== null) add(picture, "path", { class: moment, d: upright(shown[moment]) });
  }
  // From the last view to the first, so that the agent's curve is on top.
  for (let index = series.length - 1; index >= 0; index--) {
    const role = shown.views[index].role;
    add(picture, "path", { class: `curve ${role}`, d: curveOf(series[index], scales) });
  }
  const cursor = add(picture, "path", { class: "cursor" });

  const drag = (event) => {
    const pixel = event.clientX - picture.getBoundingClientRect().left;
    if (event.buttons) onDrag(Math.round((pixel - x(0)) / (x(1) - x(0))));
  };
  picture.onpointerdown = drag;
  picture.onpointermove = drag;
  return (now) => {
    cursor.setAttribute("d", upright(now));
    series.forEach((values, index) => {
      readings[index].textContent = readingOf(values[Math.round(now)]);
    });
  };
}
