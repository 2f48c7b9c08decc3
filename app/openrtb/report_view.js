// Calls the view trackers once, when half of the banner has been on screen for one second on end.
// Each bid carries this on one line, so a comment must have a line of its own.
(function (given) {
  var timer, isInView;
  function report() {
    observer.disconnect();
    document.removeEventListener("visibilitychange", update);
    given.urls.split(" ").forEach(function (url) { new Image().src = url; });
  }
  function update() {
    clearTimeout(timer);
    if (isInView && !document.hidden) timer = setTimeout(report, 1000);
  }
  var observer = new IntersectionObserver(function (entries) {
    isInView = entries.pop().intersectionRatio >= 0.5;
    update();
  }, {threshold: 0.5});
  document.addEventListener("visibilitychange", update);
  observer.observe(document.getElementById(given.marker));
})(document.currentScript.dataset);
