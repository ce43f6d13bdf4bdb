"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const slider = byId("second");
const sections = [...document.querySelectorAll("main section")];
let timer = null;

function mark(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function disc(kind, [cx, cy], r) {
  return mark("circle", { class: kind, cx, cy, r });
}

function showRegret(section, regrets, second) {
  const sums = new Map();
  for (const [, node, amount] of regrets) sums.set(node, (sums.get(node) ?? 0) + amount);
  const growing = new Set(regrets.filter(([when, , amount]) => when === second && amount >= 0.005).map(([, node]) => node));
  for (const [node, sum] of sums) {
    if (sum < 0.005) continue;
    const side = Math.min(60 + 40 * Math.sqrt(sum), 220);
    const [x, y] = data.nodes[node].map((each) => each - side / 2);
    const kind = growing.has(node) ? "lost now" : "lost";
    section.querySelector(".over").append(mark("rect", { class: kind, x, y, width: side, height: side }));
  }
  const total = section.querySelector(".regret");
  if (total) total.textContent = [...sums.values()].reduce((a, b) => a + b, 0).toFixed(2);
}

function show() {
  const second = slider.valueAsNumber;
  const danger = data.danger[second];
  byId("clock").textContent = `${second} s`;
  sections.forEach((section, side) => {
    const { dots, totals, regrets } = data.sides[side];
    section.querySelectorAll("dd").forEach((cell, column) => (cell.textContent = totals[second][column]));
    const under = section.querySelector(".under");
    const over = section.querySelector(".over");
    under.replaceChildren();
    over.replaceChildren();
    for (const kind of ["seen", "deadly"]) {
      for (const node of danger[kind]) under.append(disc(kind, data.nodes[node], data.halo));
    }
    for (const [x, y, radius, count] of dots[second]) {
      const size = radius * Math.min(1.4, 2.2 / String(count).length);
      over.append(disc("people", [x, y], radius), mark("text", { class: "count", x, y, "font-size": size }, count));
    }
    showRegret(section, regrets.filter(([when]) => when <= second), second);
    if (danger.sighted >= 0) over.append(disc("sighted", data.nodes[danger.sighted], 52));
    for (const [x, y] of danger.at) over.append(mark("use", { href: "#threat", x, y }));
  });
}

function play(on) {
  clearInterval(timer);
  timer = on ? setInterval(advance, 1000 / byId("speed").value) : null;
  byId("play").textContent = on ? "Pause" : "Play";
}

function advance() {
  slider.valueAsNumber += 1;
  show();
  if (slider.value === slider.max) play(false);
}

function showFloor() {
  for (const section of sections) section.querySelector("svg").setAttribute("viewBox", byId("floor").value);
}

byId("play").addEventListener("click", () => {
  if (slider.value === slider.max) slider.value = 0;
  show();
  play(timer === null);
});
byId("speed").addEventListener("change", () => play(timer !== null));
byId("floor").addEventListener("change", showFloor);
slider.addEventListener("input", show);
for (const button of document.querySelectorAll("[data-second]")) {
  button.addEventListener("click", () => {
    slider.value = button.dataset.second;
    play(false);
    show();
  });
}
for (const section of sections) section.append(byId("plan").content.cloneNode(true));
showFloor();
show();
