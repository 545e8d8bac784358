// Copy a table, and save a plot. Neither needs the server.

import { bytesOf, download } from "./files.js";

const SVG = "http://www.w3.org/2000/svg";
const DRAWN = ["fill", "stroke", "stroke-width", "paint-order", "font-family", "font-size"];
const PIXELS_PER_PIXEL = 3;
const [MARGIN, TITLE] = [10, 22];

// A spreadsheet would take a label that begins with a sign for a formula.
function asCell(text) {
  const isNumber = /^[+-]?[\d.,]+(e[+-]?\d+)?( ?%)?$/i.test(text);
  return /^([=@]|[+-].)/.test(text) && !isNumber
    ? `'${text}`
    : text.startsWith('"')
      ? `"${text.replaceAll('"', '""')}"`
      : text;
}

export async function copy(rows, button) {
  await navigator.clipboard.writeText(rows.map((cells) => `${cells.map(asCell).join("\t")}\n`).join(""));
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

export function rowsOf(table) {
  const textOf = (cell) => (cell.matches("td.n") ? cell.textContent.replaceAll("−", "-") : cell.textContent);
  return [...table.rows].map((row) => [...row.cells].map(textOf));
}

function shape(name, attributes, ...children) {
  const made = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

// A live plot is several drawings side by side, whose look is in the style sheet. This makes one.
function asOneDrawing(figure) {
  const parts = [];
  let [top, width] = [MARGIN, 0];
  for (const chart of figure.querySelectorAll(".chart")) {
    if (chart.previousElementSibling?.matches("h4")) {
      const look = {
        x: MARGIN,
        y: top + 12,
        "font-family": "sans-serif",
        "font-size": 14,
        "font-weight": "bold",
      };
      parts.push(shape("text", look, chart.previousElementSibling.textContent));
      top += TITLE;
    }
    let left = MARGIN;
    for (const drawing of chart.children) {
      const [clone, size] = [drawing.cloneNode(true), drawing.getBoundingClientRect()];
      const originals = [drawing, ...drawing.querySelectorAll("*")];
      [clone, ...clone.querySelectorAll("*")].forEach((each, i) => {
        const style = getComputedStyle(originals[i]);
        for (const name of DRAWN) each.setAttribute(name, style.getPropertyValue(name));
        if (each.matches("svg")) each.setAttribute("overflow", "visible");
      });
      for (const [key, value] of Object.entries({ x: left, y: top, width: size.width }))
        clone.setAttribute(key, value);
      parts.push(clone);
      left += size.width;
    }
    [top, width] = [top + chart.getBoundingClientRect().height, Math.max(width, left)];
  }
  const size = { width: Math.ceil(width + MARGIN), height: Math.ceil(top + MARGIN) };
  const whole = shape(
    "svg",
    { ...size, viewBox: `0 0 ${size.width} ${size.height}` },
    shape("rect", { ...size, fill: "white" }),
    ...parts,
  );
  return new XMLSerializer().serializeToString(whole);
}

async function asPng(svg) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  await image.decode();
  const canvas = new OffscreenCanvas(PIXELS_PER_PIXEL * image.width, PIXELS_PER_PIXEL * image.height);
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.convertToBlob();
}

export async function savePlot(figure, form, stem) {
  const image = figure.querySelector("img");
  if (image?.matches(".pending")) throw new Error("The plot has not been drawn yet.");
  const svg = image
    ? new TextDecoder().decode(bytesOf({ content: image.src.split(",")[1] }))
    : asOneDrawing(figure);
  download(form === "png" ? await asPng(svg) : svg, `${stem}-${figure.dataset.name}.${form}`);
}
