// What the style sheet cannot do alone: printing, wide tables, search and downloads.
(() => {
  const root = document.documentElement;
  const all = (selector, within = document) => Array.from(within.querySelectorAll(selector));

  // Paper gets dark ink, and everything but the folded code.
  let restore = () => {};
  addEventListener("beforeprint", () => {
    const theme = root.dataset.theme;
    const folds = all("article details").map((fold) => [fold, fold.open]);
    root.dataset.theme = "light";
    for (const fold of all("article details:not(.hide)")) fold.open = true;
    restore = () => {
      root.dataset.theme = theme;
      for (const [fold, open] of folds) fold.open = open;
    };
  });
  addEventListener("afterprint", () => restore());

  // A table that scrolls says so, and keeps its row labels in view.
  function fitTable(box, hint) {
    hint.hidden = box.scrollWidth <= box.clientWidth + 2;
    const numbers = box.querySelector("tbody td:not(:first-child)");
    const cells = all("tr > *", box);
    for (const cell of cells) cell.classList.remove("row-label");
    if (hint.hidden || !numbers) return;
    const labels = cells.filter((cell) => cell.offsetLeft < numbers.offsetLeft - 1);
    // Labels that would fill the screen slide under the last of them.
    const hidden = Math.max(numbers.offsetLeft - 0.6 * box.clientWidth, 0);
    const lefts = labels.map((cell) => Math.max(cell.offsetLeft - hidden, 0));
    labels.forEach((cell, i) => {
      cell.style.left = `${lefts[i]}px`;
      cell.classList.add("row-label");
    });
  }

  function watchTables() {
    for (const box of all(".book-table, .pst-scrollable-table-container")) {
      const hint = document.createElement("p");
      hint.className = "scroll-hint";
      hint.textContent = "Scroll sideways for more columns →";
      hint.hidden = true;
      box.before(hint);
      new ResizeObserver(() => fitTable(box, hint)).observe(box);
    }
  }

  // An excerpt is the paragraph of prose that best matches, and a definition comes first.
  function searchTheProse() {
    Scorer.score = ([page, , , , score]) => (page.endsWith("glossary") ? 1000 : score);
    Search.makeSearchSummary = (html, words) => {
      const page = new DOMParser().parseFromString(html, "text/html");
      for (const part of all(".cell_input, details.hide, .output", page)) part.remove();
      const count = (part) =>
        [...words].filter((word) => part?.textContent.toLowerCase().includes(word)).length;
      const rank = (part) => count(part) + count(part.querySelector("strong")) / 2;
      const [best] = all("article p", page).sort((a, b) => rank(b) - rank(a));
      const text = (best?.textContent ?? "").replace(/\\\(.*?\\\)/gs, "…");
      const found = [...words].map((word) => text.toLowerCase().indexOf(word));
      const start = Math.max(Math.min(...found.filter((at) => at >= 0), text.length) - 120, 0);
      const from = count(best) ? start : 0;
      const excerpt = document.createElement("p");
      excerpt.className = "context";
      excerpt.textContent =
        (from ? "…" : "") + text.slice(from, from + 260) + (text[from + 260] ? "…" : "");
      return excerpt;
    };
  }

  // A browser shows a file on disk in place of saving it, and lets a page read only scripts.
  function downloadFromDisk(event) {
    const link = event.target.closest("a[href$='.ipynb']");
    if (!link || link.protocol !== "file:") return;
    event.preventDefault();
    window.saveNotebook = (text) => {
      const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
      const download = link.pathname.split("/").pop();
      Object.assign(document.createElement("a"), { href, download }).click();
    };
    document.head.append(Object.assign(document.createElement("script"), { src: `${link}.js` }));
  }

  document.addEventListener("click", downloadFromDisk);
  document.addEventListener("DOMContentLoaded", () => {
    watchTables();
    if (typeof Search !== "undefined") searchTheProse();
  });
})();
