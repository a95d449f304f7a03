// Draws each chart from the JSON beside it, one at a time so that the page stays responsive.
(async () => {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#2b3540" };
  const config = {
    responsive: true,
    displaylogo: false,
    showSendToCloud: false, // a design must not be one click from leaving the machine
    typesetMath: false,
    scrollZoom: false, // the wheel scrolls the page
    modeBarButtonsToRemove: ["select2d", "lasso2d"],
  };
  for (const place of document.querySelectorAll(".chart")) {
    try {
      const { data, layout, frames } = JSON.parse(place.nextElementSibling.textContent);
      if (layout?.height) place.style.height = `${layout.height}px`;
      await Plotly.newPlot(place, { data, layout: { font, ...layout, width: undefined }, frames, config });
    } catch (error) {
      place.textContent = `This chart could not be drawn: ${error.message}`;
      console.error(error);
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
})();
