// The page's behaviour. Anything from `data` may be a user's text: set it with textContent, never as HTML.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const periods = Math.max(data.periods.length, 1);
  const NO_DATA = "#ccc";
  const state = { layer: "rate", period: periods - 1, area: 0 };

  const valueOf = (layer, area, period = state.period) => data.maps[layer][area * periods + period];
  const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
  const percent = (value) => (value > 0.99 ? "over 99%" : value < 0.01 ? "under 1%" : `${Math.round(100 * value)}%`);
  const showsChance = () => state.layer === "exceedance";
  const classes = () => (showsChance() ? data.exceedanceClasses : data.rateClasses);
  const spell = (value) => (value === null ? "no count" : (showsChance() ? percent : number)(value));

  function textElement(tag, text) {
    const element = document.createElement(tag);
    element.textContent = text;
    return element;
  }

  function colourOf(area) {
    const value = valueOf(state.layer, area);
    const { breaks, colours } = classes();
    return value === null ? NO_DATA : colours[breaks.filter((limit) => value >= limit).length];
  }

  // The shapes are projected already, so the map is a plain plane.
  const map = L.map("map", { crs: L.CRS.Simple, minZoom: -10, maxZoom: 2, zoomSnap: 0, attributionControl: false });
  const outline = { color: "#777", weight: data.names.length > 1000 ? 0.2 : 0.6, fillOpacity: 1, smoothFactor: 0.3 };
  const layers = data.shapes.map(({ rings, point }, area) => {
    if (!rings && !point) return null;
    // As parts of one path, a ring inside another is a hole.
    const layer = rings ? L.polygon(rings.map((ring) => [ring]), outline) : L.circleMarker(point, { ...outline, radius: 7 });
    const tip = () => textElement("span", `${data.names[area]}: ${spell(valueOf(state.layer, area))}`);
    return layer.bindTooltip(tip, { sticky: true }).on("click", () => choose(area));
  });
  const everything = L.featureGroup(layers.filter(Boolean));
  const fit = () => map.fitBounds(everything.getBounds(), { padding: [10, 10], animate: false });

  function drawMap() {
    layers.forEach((layer, area) => layer?.setStyle({ fillColor: colourOf(area) }));
    byId("period-name").textContent = data.periods[state.period] ?? "";
    byId("period").setAttribute("aria-valuetext", data.periods[state.period] ?? "");
  }

  function drawLegend() {
    const { breaks, colours } = classes();
    const limits = breaks.map(spell);
    const labels = colours.map((_, k) =>
      k === 0 ? `under ${limits[0]}` : k === limits.length ? `${limits[k - 1]} or more` : `${limits[k - 1]} to ${limits[k]}`,
    );
    if (data.maps[state.layer].includes(null)) labels.push("no exact count");
    const entries = labels.map((label, k) => {
      const entry = textElement("li", label);
      const swatch = document.createElement("span");
      swatch.style.background = colours[k] ?? NO_DATA;
      entry.prepend(swatch);
      return entry;
    });
    byId("legend").replaceChildren(...entries);
    byId("legend-title").textContent = showsChance() ? data.exceedanceTitle : data.title;
  }

  function drawSeries() {
    const svg = byId("series");
    const [left, right, top, bottom] = [46, 334, 8, 168];
    const series = (layer) => Array.from({ length: periods }, (_, period) => valueOf(layer, state.area, period));
    const highest = Math.max(...["upper", "raw", "trend"].flatMap(series));
    const x = (period) => left + ((period + 0.5) / periods) * (right - left);
    const y = (value) => bottom - (value / highest) * (bottom - top);
    // A single period is drawn as a short bar.
    const points = (layer) =>
      series(layer).flatMap((value, period) => (periods > 1 ? [0] : [-40, 40]).map((dx) => [x(period) + dx, y(value)]));
    const add = (tag, attributes, text = "") => {
      const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
      Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
      element.textContent = text;
    };
    svg.replaceChildren();
    const decade = 10 ** Math.floor(Math.log10(highest / 2));
    const step = decade * [5, 2, 1].find((factor) => factor * decade <= highest / 2);
    for (let tick = 0; tick * step <= highest; tick++) {
      add("polyline", { class: "grid", points: [left, y(tick * step), right, y(tick * step)] });
      add("text", { x: left - 4, y: y(tick * step) + 4, "text-anchor": "end" }, number(tick * step));
    }
    add("polygon", { class: "band", points: [...points("upper"), ...points("lower").reverse()] });
    add("polyline", { class: "rate", points: points("rate") });
    add("polyline", { class: "trend", points: points("trend") });
    series("raw").forEach((value, period) => value === null || add("circle", { cx: x(period), cy: y(value), r: 2.2 }));
    if (periods === 1) return;
    add("polyline", { class: "now", points: [x(state.period), top, x(state.period), bottom] });
    add("text", { x: left, y: bottom + 16 }, data.periods[0]);
    add("text", { x: right, y: bottom + 16, "text-anchor": "end" }, data.periods.at(-1));
  }

  function drawArea() {
    const [rate, lower, upper] = ["rate", "lower", "upper"].map((layer) => number(valueOf(layer, state.area)));
    const count = data.counts[state.area * periods + state.period];
    byId("reading").textContent =
      `Rate ${rate} (95% interval ${lower} to ${upper}). Cases: ${count?.toLocaleString("en") ?? "unknown"}. ` +
      `${data.exceedanceTitle}: ${percent(valueOf("exceedance", state.area))}.`;
    drawSeries();
  }

  function choose(area) {
    layers[state.area]?.setStyle(outline);
    layers[area]?.setStyle({ color: "#08306b", weight: 3 }).bringToFront();
    state.area = byId("area").value = area;
    drawArea();
  }

  document.title = byId("title").textContent = data.title;
  byId("caveat").textContent = data.caveat;
  byId("time").hidden = !data.periods.length;
  Object.assign(byId("period"), { max: periods - 1, value: state.period, disabled: periods === 1 });
  byId("layers").querySelector("[value=rate]").checked = true; // A reload may have kept another.
  const options = data.names.map((name, area) => new Option(name, area));
  byId("area").append(...options.sort((a, b) => a.text.localeCompare(b.text)));

  byId("layers").addEventListener("change", (event) => {
    state.layer = event.target.value;
    drawLegend();
    drawMap();
  });
  byId("period").addEventListener("input", (event) => {
    state.period = Number(event.target.value);
    drawMap();
    drawArea();
  });
  byId("area").addEventListener("change", (event) => choose(Number(event.target.value)));

  drawLegend();
  drawMap();
  map.invalidateSize();
  fit();
  everything.addTo(map);
  // The list of areas serves the keyboard, so Tab need not pass through every shape.
  everything.eachLayer((layer) => layer.getElement().setAttribute("tabindex", -1));
  const lastLower = data.names.map((_, area) => valueOf("lower", area));
  choose(lastLower.reduce((best, value, area) => (value > lastLower[best] ? area : best), 0));
})();
