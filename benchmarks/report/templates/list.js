// Sorting and filtering the table of episodes.
const $ = (id) => document.getElementById(id);
const { episodes, films } = JSON.parse($("data").textContent);
const body = $("list").tBodies[0];
episodes.forEach((episode, index) => (episode.row = body.rows[index]));

$("filters").onchange = () => {
  const filters = [...$("filters").querySelectorAll("select")].filter((filter) => filter.value);
  for (const episode of episodes)
    episode.row.hidden = filters.some((filter) => episode[filter.name] !== filter.value);
};

for (const button of $("list").tHead.querySelectorAll("button"))
  button.onclick = () => {
    const sign = button.parentNode.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const cell of $("list").tHead.rows[0].cells) cell.removeAttribute("aria-sort");
    button.parentNode.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (a, b) => {
      if (a === null || b === null) return (a === null) - (b === null); // missing values go last
      return sign * (typeof a === "number" ? a - b : a.localeCompare(b, "en", { numeric: true }));
    };
    const sorted = [...episodes].sort((a, b) => compare(a[button.value], b[button.value]));
    body.append(...sorted.map((episode) => episode.row));
  };

