// Turn and slide one rule over the log in explorer-log.js. The page holds the controls.
(() => {
  const root = document.querySelector(".explorer");
  const [turn, slide, reveal] = root.querySelectorAll("input");
  const svg = root.querySelector("svg");

  // How much each applicant counts, in the order of the table's rows.
  const VIEWS = [(applicant) => (applicant.weight > 0 ? 1 : 0), (applicant) => applicant.weight, () => 1];

  function figures(weightOf, isSelected) {
    const total = (applicants) => applicants.reduce((sum, applicant) => sum + weightOf(applicant), 0);
    const share = (applicants, test) => total(applicants.filter(test)) / total(applicants);
    const truePositiveRate = (group) =>
      share(APPLICANTS.filter((applicant) => applicant.y && applicant.a === group), isSelected);
    return [
      share(APPLICANTS.filter(isSelected), (applicant) => applicant.y),
      share(APPLICANTS, isSelected),
      Math.abs(truePositiveRate(1) - truePositiveRate(0)),
    ];
  }

  // What the page asks of the three figures.
  const GOALS = [(precision) => precision === 1, (rate) => rate >= 0.2 && rate <= 0.35, (gap) => gap <= 0.1];

  function point({ x1, x2, a, y, weight }) {
    const at = `transform="translate(${x1} ${x2}) scale(${0.11 * Math.sqrt(weight || 1)})"`;
    if (!weight && !reveal.checked) return `<circle ${at} r="0.6" fill="#aaa"/>`;
    const colour = y ? "#0072B2" : "#C77F00";
    const look = `${at} opacity="${weight ? 0.9 : 0.45}" fill="${a ? colour : "none"}"
      stroke="${colour}" stroke-width="0.4"`;
    return y ? `<circle ${look} r="1"/>` : `<path ${look} d="M-.9 -.9H.9V.9H-.9Z"/>`;
  }

  function draw() {
    const [angle, threshold] = [turn.valueAsNumber, slide.valueAsNumber];
    const [cos, sin] = [Math.cos, Math.sin].map((f) => f((angle * Math.PI) / 180));
    const isSelected = (applicant) => cos * applicant.x1 + sin * applicant.x2 - threshold > 1e-9;
    const region = `<rect transform="rotate(${angle})" x="${threshold}" y="-20" width="40" height="40"
      fill="#E3F1FA" stroke="#222" stroke-width="0.04"/>`;
    svg.querySelector("g").innerHTML = region + APPLICANTS.map(point).join("");

    // Rounded first, so that a figure is judged as it is shown.
    const shown = VIEWS.flatMap((weightOf) => figures(weightOf, isSelected)).map((value) => value.toFixed(2));
    const meets = shown.map((value, i) => GOALS[i % 3](Number(value)));
    const looksGood = meets.slice(0, 3).every(Boolean);
    root.querySelectorAll("td").forEach((cell, i) => {
      const isTruth = i >= 6;
      cell.textContent = shown[i] === "NaN" ? "–" : shown[i];
      cell.classList.toggle("met", meets[i] && (i < 3 || (isTruth && looksGood)));
      cell.classList.toggle("missed", !meets[i] && isTruth && looksGood);
    });
    const misses = ["precision", "rate", "gap"].flatMap((name, i) =>
      meets[6 + i] ? [] : `its ${name} is ${shown[6 + i]}`,
    );
    const truth = misses.length ? `but it misleads. In truth, ${misses.join(" and ")}.` : "and in truth too.";
    root.querySelector("[role=status]").textContent = looksGood
      ? `This rule meets the goals among the completers, ${truth}`
      : "";
    const second = `${sin < 0 ? "−" : "+"} ${Math.abs(sin).toFixed(2)} x2`;
    root.querySelector("output").textContent =
      `Select if ${cos.toFixed(2)} x1 ${second} > ${threshold.toFixed(1)}`;
  }

  root.addEventListener("input", draw);
  root.querySelector("button").addEventListener("click", () => {
    [turn.value, slide.value] = MISLEADING_RULE;
    draw();
  });
  // After Back, the browser restores the sliders later than this script runs.
  window.addEventListener("pageshow", () => setTimeout(draw));
  root.hidden = false;
  draw();
})();
