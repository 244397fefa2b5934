// Sorting and filtering the table of episodes.
const byId = (id) => document.getElementById(id);
const { episodes, films } = JSON.parse(byId("data").textContent);
const listBody = byId("list").tBodies[0];
const filters = [...byId("filters").querySelectorAll("select")];

episodes.forEach((episode, place) => {
  episode.row = listBody.rows[place];
});

// The options are made here, since HTML would change some characters of an agent's name.
for (const filter of filters.filter(({ name }) => name !== "tags")) {
  for (const value of new Set(episodes.map((episode) => episode[filter.name]))) {
    const label = filter.name === "agent" ? value : value.replaceAll("_", " ");
    filter.add(new Option(label, value));
  }
}

// An episode has several tags, and one value for each other filter.
const passes = (episode, filter) => [episode[filter.name]].flat().includes(filter.value);

function applyFilters() {
  const active = filters.filter((filter) => filter.value);
  for (const episode of episodes) {
    episode.row.hidden = active.some((filter) => !passes(episode, filter));
  }
  const matches = episodes.filter((episode) => !episode.row.hidden).length;
  byId("matches").value = active.length ? `${matches} of ${episodes.length} listed` : "";
  const tag = active.find(({ name }) => name === "tags");
  byId("tag-meaning").textContent = tag?.selectedOptions[0].title ?? "";
  byId("tag-meaning").hidden = !tag;
  byId("no-match").hidden = matches > 0;
}

// Compare two cells of a column. `sign` is -1 for a falling order. Missing values always go last.
function compare(one, other, sign) {
  if (one === other) return 0;
  if (one === null) return 1;
  if (other === null) return -1;
  if (typeof one === "number") return sign * (one - other);
  return sign * one.localeCompare(other, "en", { numeric: true });
}

function sortBy(key, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const cell of header.parentNode.cells) cell.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const sorted = [...episodes].sort((one, other) => compare(one[key], other[key], sign));
  listBody.append(...sorted.map((episode) => episode.row));
}

byId("filters").onchange = applyFilters;
for (const button of byId("list").tHead.querySelectorAll("button")) {
  button.onclick = () => sortBy(button.value, button.parentNode);
}
