// Draws each chart from the JSON beside it.
"use strict";

const drawn = new WeakMap();

function drawCharts() {
  for (const plot of document.querySelectorAll(".plot")) {
    const source = plot.nextElementSibling.textContent;
    if (drawn.get(plot) === source) continue;
    if (!window.Plotly) return location.reload(); // the page had no chart when it was loaded
    const { data, layout } = JSON.parse(source);
    // New data keep the zoom; another selection does not.
    layout.uirevision = location.search || "default";
    // A finger that drags over a chart means to scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    Plotly.react(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      showTips: false,
      // Naming the buttons leaves out the one that sends a chart to plotly's cloud.
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: `co2watch-${plot.parentNode.id}`, scale: 2 },
    });
    if (!drawn.has(plot)) plot.on("plotly_click", followPoint);
    drawn.set(plot, source);
  }
}

function followPoint({ points }) {
  if (points[0].customdata) location.assign(points[0].customdata);
}

addEventListener("DOMContentLoaded", drawCharts);
