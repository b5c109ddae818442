// On a phone the theme's list of contents is a drawer, which would stay open over the chosen section.
document.addEventListener("click", (event) => {
  event.target.closest("dialog a[href*='#']")?.closest("dialog").close();
});
