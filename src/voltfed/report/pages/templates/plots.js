"use strict";
// Draws the figures that on_screen.py describes. Names reach the page only as text.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { format: "svg" },
};
const MOST_POINTS = 2500, SHADES = 48;
const byId = (id) => document.getElementById(id);
const panelsOf = (name) => [...byId(name).querySelectorAll(".panel")];
const escaped = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// Plotly makes an element of each marker and each stroke, which takes seconds on a large grid. So a long trace
// only answers the pointer, and a few shapes stand in for it: a bus's colour goes to the branch that feeds it.
function lighten(data, layout) {
  layout.shapes = (layout.shapes ?? []).filter((shape) => shape.type !== "path");
  for (const trace of data) {
    const { x, y, meta } = trace, isLong = x?.length > MOST_POINTS && !["date", "log"].includes(layout.xaxis.type);
    if (!meta || !x) continue;
    meta.mode ??= trace.mode;
    trace.mode = isLong ? "none" : meta.mode;
    if (trace.mode !== "none" || trace.visible === false) continue;
    const add = (path, line) => layout.shapes.push({ type: "path", path, line, opacity: trace.opacity, layer: "between" });
    if (meta.role !== "buses" && meta.mode === "markers") {
      // A stroke of no length has round ends, which make a dot.
      const dot = (_, at) => (y[at] === null ? "" : `M${x[at]},${y[at]}L${x[at]},${y[at]}`);
      add(x.map(dot).join(""), { color: trace.marker.color, width: 3 });
      continue;
    }
    if (meta.role !== "buses") {
      const step = (_, at) => (y[at] === null ? "" : `${(y[at - 1] ?? null) === null ? "M" : "L"}${x[at]},${y[at]}`);
      add(x.map(step).join(""), trace.line);
      continue;
    }
    const { color, cmin, cmax, colorscale } = trace.marker, paths = new Array(SHADES + 1).fill("");
    meta.parent?.forEach((up, bus) => {
      const shade = Math.round(SHADES * Math.min(Math.max((color[bus] - cmin) / (cmax - cmin), 0), 1));
      if (up >= 0) paths[shade] += `M${x[up]},${y[up]}L${x[bus]},${y[bus]}`;
    });
    paths.forEach((path, shade) => path && add(path, { color: colourAt(colorscale, shade / SHADES), width: 1.6 }));
    // A trace without markers has no colour bar.
    const key = data.find((one) => one.meta.role === "key") ?? data[data.push({ meta: { role: "key" } }) - 1];
    Object.assign(key, { x: [null], y: [null], mode: "markers", marker: { ...trace.marker, color: [cmin], size: 1 } });
  }
}

function colourAt(stops, share) {
  const next = Math.max(stops.findIndex(([place]) => place >= share), 1);
  const [[from, first], [to, second]] = stops.slice(next - 1), part = (share - from) / (to - from);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  return `rgb(${[1, 3, 5].map((at) => Math.round((1 - part) * channel(first, at) + part * channel(second, at)))})`;
}

function assign(panel, { data, layout }) {
  // On a touch screen, dragging scrolls the page until the reader picks a tool.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  return Object.assign(panel, { data, layout });
}

function draw(panel) {
  panel.layout.datarevision = (panel.layout.datarevision ?? 0) + 1;
  lighten(panel.data, panel.layout);
  return Plotly.react(panel, panel.data, panel.layout, CONFIG);
}

async function drawFigure(name) {
  const panels = panelsOf(name);
  for (const panel of panels) {
    await draw(panel);
    // The page shows each panel at once, and scrolls while the rest are drawn.
    await new Promise((painted) => setTimeout(painted));
  }
  for (const button of byId(name).querySelectorAll(".legend button")) {
    button.onclick = () => {
      const visible = button.getAttribute("aria-pressed") !== "true";
      button.setAttribute("aria-pressed", visible);
      for (const panel of panels) {
        for (const trace of panel.data) if (trace.meta.label === button.dataset.label) trace.visible = visible;
        draw(panel);
      }
    };
  }
  if (byId(name).querySelector(".columns-1")) zoomTogether(panels);
}

function zoomTogether(panels) {
  let following = false;
  for (const leader of panels) {
    leader.on("plotly_relayout", async (change) => {
      if (following || !Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      following = true;
      const others = panels.filter((panel) => panel !== leader);
      const range = leader.layout.xaxis.range;
      await Promise.all(others.map((panel) => Plotly.relayout(panel, { "xaxis.range": [...range] })));
      following = false;
    });
  }
}
