// What the style sheet cannot do alone: printing, wide content, the contents, downloads.
(() => {
  const root = document.documentElement;
  const all = (selector, within = document) => Array.from(within.querySelectorAll(selector));

  const ROUNDING = 2; // the pixels by which content may seem to overflow, and does not
  const LEAST_SCALE = 0.8; // any smaller, and the subscripts of an equation are illegible
  const scrolls = (box) => box.scrollWidth > box.clientWidth + ROUNDING;

  // Paper gets dark ink, and every fold but those of code. A recipe is code to copy, so
  // it prints too.
  const prints = (fold) =>
    !fold.matches(".hide") || /\bRecipe\b/.test(fold.firstElementChild.textContent);
  let restore = () => {};
  addEventListener("beforeprint", () => {
    const theme = root.dataset.theme;
    const folds = all("article details").map((fold) => [fold, fold.open]);
    root.dataset.theme = "light";
    for (const fold of all("article details").filter(prints)) fold.open = true;
    restore = () => {
      root.dataset.theme = theme;
      for (const [fold, open] of folds) fold.open = open;
    };
  });
  addEventListener("afterprint", () => restore());

  // A table that scrolls says so, and keeps its row labels in view.
  function fitTable(box, hint) {
    hint.hidden = !scrolls(box);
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

  // An equation that is too wide drops its number to a line of its own, then shrinks if
  // that makes it fit, and otherwise says that it scrolls.
  function fitEquation(box, hint) {
    box.classList.remove("crowded");
    box.style.removeProperty("--scale");
    box.classList.toggle("crowded", scrolls(box));
    if (scrolls(box)) {
      const scale = (box.clientWidth - ROUNDING) / box.scrollWidth;
      if (scale >= LEAST_SCALE) box.style.setProperty("--scale", scale);
    }
    hint.hidden = !scrolls(box);
  }

  // Fit each box whenever its size changes, as it does when its fold is opened.
  function watch(selector, fit, advice) {
    for (const box of all(selector)) {
      const hint = document.createElement("p");
      hint.className = "scroll-hint";
      hint.textContent = advice;
      hint.hidden = true;
      box.before(hint);
      // Fitting may resize the box, which an observer must leave to the next frame.
      new ResizeObserver(() => requestAnimationFrame(() => fit(box, hint))).observe(box);
    }
  }

  // On a phone the contents cover the page, and the theme closes them only by leaving it.
  function closeTheContents(event) {
    event.target.closest("dialog a[href]")?.closest("dialog").close();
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
  document.addEventListener("click", closeTheContents);
  document.addEventListener("DOMContentLoaded", () => {
    const tables = ".book-table, .pst-scrollable-table-container";
    watch(tables, fitTable, "Scroll sideways for more columns →");
    watch(".cell_output .output.stream", fitTable, "Scroll sideways for the rest →");
  });
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    watch("div.math", fitEquation, "Scroll sideways for the whole equation →");
  });
})();
