// Calls the click trackers once, when one of the banner's links is followed.
// Each bid carries this on one line, so a comment must have a line of its own.
(function (script) {
  var urls = script.dataset.urls.split(" ");
  var marker = document.getElementById(script.dataset.marker);
  function follows(first, second) {
    return first.compareDocumentPosition(second) & Node.DOCUMENT_POSITION_FOLLOWING;
  }
  function report(event) {
    var link = event.target.closest("a[href],area[href]");
    // The banner may share its document with a page. Buttons after 1 do not follow a link.
    if (!link || event.button > 1 || !follows(marker, link) || !follows(link, script)) return;
    urls.splice(0).forEach(function (url) {
      // Unlike an image, this request outlives a page that the click replaces.
      fetch(url, {mode: "no-cors", credentials: "include", keepalive: true}).catch(function () {});
    });
  }
  document.addEventListener("click", report, true);
  document.addEventListener("auxclick", report, true);
})(document.currentScript);
