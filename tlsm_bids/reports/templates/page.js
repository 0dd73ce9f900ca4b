"use strict";

/* A link into a folded part opens it. */
function unfold(hash) {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  for (let part = target?.closest("details"); part; part = part.parentElement.closest("details")) part.open = true;
  target?.scrollIntoView();
}
addEventListener("click", (event) => {
  const link = event.target.closest?.('a[href^="#"]');
  if (link) unfold(link.hash);
});
addEventListener("hashchange", () => unfold(location.hash));
unfold(location.hash);

/* Lets a long name break after an underscore or the like, and elsewhere only every 20 letters. */
function allowBreaks(selector) {
  for (const element of document.querySelectorAll(`:is(${selector}):not(:has(wbr))`)) {
    const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), texts = [];
    while (walker.nextNode()) texts.push(walker.currentNode);
    for (const text of texts) {
      const pieces = text.data.replace(/\S{13,}/g, (word) => word.replace(/[^_/+=:|]{20}|[_/+=:|](?=.{3})/gu, "$&\0")).split("\0");
      if (pieces.length > 1) text.replaceWith(...pieces.flatMap((piece) => [document.createElement("wbr"), piece]).slice(1));
    }
  }
}
allowBreaks(".brief .answer, td.result, td[data-column=test]");

/* Paper cannot be unfolded, or scrolled sideways. */
let openedForPrint = [];
addEventListener("beforeprint", () => {
  allowBreaks("th, td");
  openedForPrint.push(...document.querySelectorAll("details:not([open], .on-screen)"));
  openedForPrint.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => {
  openedForPrint.forEach((details) => (details.open = false));
  openedForPrint = [];
});

/* Copies by selecting, which keeps a table a table, and works in a page that is opened from disk. */
for (const button of document.querySelectorAll("button[data-copy]")) {
  button.addEventListener("click", () => {
    const words = (button.dataset.words ??= button.textContent);
    getSelection().selectAllChildren(document.getElementById(button.dataset.copy));
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected: press Ctrl+C";
    setTimeout(() => (button.textContent = words), 2000);
  });
}

/* What a reader chose on a page, for as long as the tab is open. A browser may forbid storing it. */
function remember(name, state) {
  try { sessionStorage.setItem(`${location.pathname} ${name}`, JSON.stringify(state)); } catch { /* it is then forgotten */ }
}

function recalled(name) {
  try { return JSON.parse(sessionStorage.getItem(`${location.pathname} ${name}`)); } catch { return null; }
}
