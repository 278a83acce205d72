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
const byId = (id) => document.getElementById(id);
const panelsOf = (name) => [...byId(name).querySelectorAll(".panel")];
const escaped = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function draw(panel, { data, layout }) {
  // On a touch screen, dragging scrolls the page until the reader picks a tool.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  return Plotly.newPlot(panel, data, layout, CONFIG);
}

function redraw(panel) {
  panel.layout.datarevision = (panel.layout.datarevision ?? 0) + 1;
  return Plotly.react(panel, panel.data, panel.layout, CONFIG);
}

async function drawFigure(name, specs) {
  const panels = panelsOf(name);
  await Promise.all(panels.map((panel, number) => draw(panel, specs[number])));
  for (const button of byId(name).querySelectorAll(".legend button")) {
    button.onclick = () => {
      const visible = button.getAttribute("aria-pressed") !== "true";
      button.setAttribute("aria-pressed", visible);
      for (const panel of panels) {
        for (const trace of panel.data) if (trace.meta.label === button.dataset.label) trace.visible = visible;
        redraw(panel);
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
