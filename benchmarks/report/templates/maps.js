// Pointing at a map's dot names its case, and choosing it plays the case.
const REACH = 24; // px from a dot within which it is meant, since a finger is wider than a dot

// Return the dot that is nearest to a pointer's event, or null if none is within reach.
function nearestDot(picture, event) {
  const toScreen = picture.getScreenCTM();
  let nearest = null;
  let least = REACH;
  for (const dot of picture.querySelectorAll("circle")) {
    const centre = new DOMPoint(dot.cx.baseVal.value, dot.cy.baseVal.value).matrixTransform(toScreen);
    const distance = Math.hypot(centre.x - event.clientX, centre.y - event.clientY);
    if (distance <= least) {
      nearest = dot;
      least = distance;
    }
  }
  return nearest;
}

// Mark and name the dot that an event means, and return it.
function pointAt(picture, event) {
  const dot = nearestDot(picture, event);
  picture.querySelector(".meant")?.classList.remove("meant");
  dot?.classList.add("meant");
  picture.style.cursor = dot?.dataset.place ? "pointer" : "";
  picture.parentNode.querySelector("output").value = dot?.getAttribute("aria-label") ?? "";
  return dot;
}

for (const picture of document.querySelectorAll("#maps svg")) {
  picture.onpointermove = (event) => pointAt(picture, event);
  picture.onclick = (event) => {
    const place = pointAt(picture, event)?.dataset.place;
    if (place) document.querySelector(`#list [data-place="${place}"]`).click();
  };
}
