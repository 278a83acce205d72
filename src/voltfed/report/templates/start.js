// Unpacks Plotly and the data, and draws. `data-ready` on the body says that all is drawn.

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

function unpacked(id) {
  const stream = new Blob([bytesOf(byId(id).textContent)]).stream();
  return new Response(stream.pipeThrough(new DecompressionStream("gzip"))).text();
}

(async () => {
  const [library, json] = await Promise.all([unpacked("packed-plotly"), unpacked("packed-data")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  const { plots, feeder, sweep } = JSON.parse(json);
  for (const [name, specs] of Object.entries(plots)) {
    await drawFigure(name, specs);
    await new Promise((painted) => setTimeout(painted));
  }
  if (feeder) await startFeeder(feeder);
  if (sweep) startSweep(sweep, Object.keys(plots));
  document.body.dataset.ready = "true";
})();
